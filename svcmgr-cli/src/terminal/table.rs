//! Tables that fit the terminal.

use super::output::{shown, Colour, Output};
use prettytable::format::FormatBuilder;
use prettytable::{Cell, Row};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

const GAP: usize = 2;
/// A column is cut no narrower than this while another can be left out.
const READABLE: usize = 16;
const USUAL_NAME: usize = 24;

/// Prints `rows` under `titles`, leaving out the columns that are empty throughout.
pub fn print<const N: usize>(out: &mut Output, titles: [&str; N], rows: &[[String; N]]) {
    let column = |at: usize| {
        let cells = rows.iter().map(|row| match row[at].as_str() {
            "" => "-".into(),
            text => shown(text),
        });
        [titles[at].into()].into_iter().chain(cells).collect::<Vec<String>>()
    };
    let used = (0..N).filter(|&at| at == 0 || rows.iter().any(|row| !row[at].is_empty()));
    let columns: Vec<_> = used.map(column).collect();
    let widest = |cells: &Vec<String>| cells.iter().map(|cell| cell.width()).max().unwrap_or(0);
    let mut widths: Vec<_> = columns.iter().map(widest).collect();
    if let Some((room, _)) = terminal_size::terminal_size_of(std::io::stdout()) {
        fit(&mut widths, room.0.into());
    }
    let is_overlong = |name: &str| widths.len() > 1 && name.width() > widths[0];
    let mut table = prettytable::Table::new();
    table.set_format(FormatBuilder::new().padding(0, GAP).build());
    for row in 0..=rows.len() {
        let cells = columns.iter().zip(&widths).map(|(cells, &width)| cut(&cells[row], width));
        let mut cells = Vec::from_iter(cells);
        if is_overlong(&columns[0][row]) {
            cells[0].clear();
        }
        table.add_row(Row::new(cells.iter().map(|text| Cell::new(text)).collect()));
    }
    for (row, line) in table.to_string().lines().map(str::trim_end).enumerate() {
        if is_overlong(&columns[0][row]) {
            out.line(&columns[0][row]);
        }
        let line = if row == 0 { out.paint(Colour::Bold, line) } else { line.into() };
        out.raw((line + "\n").as_bytes());
    }
    let left_out = Vec::from_iter(columns[widths.len()..].iter().map(|cells| cells[0].as_str()));
    if !left_out.is_empty() {
        out.note(format!(
            "the terminal has no room for the columns {}; pipe the output to see them all",
            left_out.join(" ")
        ));
    }
}

/// Narrows the widest columns, then the first, and then drops the last ones. A name that is wider
/// than the first column gets a line of its own.
fn fit(widths: &mut Vec<usize>, room: usize) {
    let longest_name = widths[0];
    let total = |widths: &[usize]| widths.iter().sum::<usize>() + GAP * (widths.len() - 1);
    while total(widths) > room {
        let (first, others) = widths.split_at_mut(1);
        match others.iter_mut().max() {
            Some(width) if *width > READABLE => *width -= 1,
            Some(_) if first[0] > USUAL_NAME => first[0] -= 1,
            Some(_) => _ = widths.pop(),
            None => widths[0] = room,
        }
    }
    widths[0] = longest_name.min(widths[0] + room - total(widths));
}

/// Keeps the end, which is the part that tells dotted names and labels apart.
fn cut(text: &str, width: usize) -> String {
    if text.width() <= width {
        return text.into();
    }
    let mut used = "…".width();
    let mut start = text.len();
    for (at, character) in text.char_indices().rev() {
        used += character.width().unwrap_or(0);
        if used > width {
            break;
        }
        start = at;
    }
    format!("…{}", &text[start..])
}
