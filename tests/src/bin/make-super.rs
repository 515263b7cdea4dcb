//! `make-super IMAGE NAME=FILE…`: a super image in the current directory, for `tests/bench-images`.

fn main() {
    let words = Vec::from_iter(std::env::args().skip(1));
    let (image, partitions) = words.split_first().expect("name the image");
    let partitions = partitions.iter().map(|it| it.split_once('=').expect("write NAME=FILE"));
    black_box::images::make_super(image, &Vec::from_iter(partitions));
}
