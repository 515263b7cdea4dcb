//! A log's lines, cleaned of what terminals and editors have added.

use std::io::{self, BufRead, BufReader, Read};

/// A longer line is taken in pieces. Logcat's own limit is half of this.
pub const MAX_LINE: u64 = 8192;
const ESCAPE: u8 = 0x1b;
/// What a web page or a chat makes of a space.
const NO_BREAK_SPACE: &[u8] = "\u{a0}".as_bytes();

/// Calls `take` with each line and its number, as `grep -n` counts.
pub fn each(input: impl Read, mut take: impl FnMut(u64, &[u8])) -> io::Result<()> {
    let mut input = BufReader::with_capacity(1 << 16, input);
    let mut line = Vec::new();
    let mut number = 1;
    while input.by_ref().take(MAX_LINE).read_until(b'\n', &mut line)? > 0 {
        let is_whole = line.ends_with(b"\n");
        line.truncate(line.len() - usize::from(is_whole));
        if memchr::memchr3(0, ESCAPE, NO_BREAK_SPACE[0], &line).is_some()
            || !line.first().is_some_and(u8::is_ascii)
        {
            clean(&mut line);
        }
        let mut start = 0;
        for end in memchr::memchr_iter(b'\r', &line).chain([line.len()]) {
            if end > start {
                take(number, &line[start..end]);
            }
            start = end + 1;
        }
        number += u64::from(is_whole);
        line.clear();
    }
    Ok(())
}

/// Without its NULs and its mark, UTF-16 reads as ASCII. Colours go too.
fn clean(line: &mut Vec<u8>) {
    let marks: [&[u8]; 3] = [b"\xff\xfe", b"\xfe\xff", b"\xef\xbb\xbf"];
    let mark = marks.into_iter().find(|mark| line.starts_with(mark));
    line.drain(..mark.map_or(0, <[u8]>::len));
    let mut is_in_colour = false;
    line.retain(|&byte| {
        let is_kept = byte != 0 && byte != ESCAPE && !is_in_colour;
        is_in_colour = byte == ESCAPE || is_in_colour && !byte.is_ascii_alphabetic();
        is_kept
    });
    let places: Vec<usize> = memchr::memmem::find_iter(line, NO_BREAK_SPACE).collect();
    for place in places.into_iter().rev() {
        line.remove(place);
        line[place] = b' ';
    }
}
