//! `meter measure SERVICE NAMES` starts that init service as the manager, and prints what it costs.
//! That is the median of several runs of `meter launch`. `meter limit` is a manager that does nothing.

mod end;
mod limit;
mod measure;

use android_image::Image;
use binder_ipc::dialect::Partition;

fn main() {
    let detected = android_image::detect(&Image::at("/".as_ref()), Partition::System);
    let protocol = detected.expect("this runs on Android").protocol;
    let words = Vec::from_iter(std::env::args().skip(1));
    match Vec::from_iter(words.iter().map(String::as_str))[..] {
        ["limit"] => limit::respond(&protocol),
        ["measure", service, names] => measure::run(service, names),
        ["launch", service, "real"] => {
            measure::launch(&protocol, service, &end::real_names(protocol.dialect()))
        }
        ["launch", service, "made-up"] => {
            measure::launch(&protocol, service, &end::made_up_names())
        }
        _ => panic!("usage: meter limit | meter measure|launch SERVICE real|made-up"),
    }
}
