//! Tables that fit the terminal.

use crate::output::{Colour, Output};
use binder_ipc::Escaped;
use prettytable::format::FormatBuilder;
use prettytable::{Cell, Row};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

const GAP: usize = 2;
/// A column is cut no narrower than this while another can be left out.
const READABLE: usize = 16;

/// Prints `rows` under `titles`, leaving out the columns that are empty throughout.
pub fn print<const N: usize>(out: &mut Output, titles: [&str; N], rows: &[[String; N]]) {
    let column = |at: usize| {
        let cells = rows.iter().map(|row| match row[at].as_str() {
            "" => "-".into(),
            text => Escaped::line(text).to_string(),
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
    let mut table = prettytable::Table::new();
    table.set_format(FormatBuilder::new().padding(0, GAP).build());
    for row in 0..=rows.len() {
        let cells = columns.iter().zip(&widths).map(|(cells, &width)| cut(&cells[row], width));
        table.add_row(Row::new(cells.map(|text| Cell::new(&text)).collect()));
    }
    for (row, line) in table.to_string().lines().map(str::trim_end).enumerate() {
        let line = if row == 0 { out.paint(Colour::Bold, line) } else { line.into() };
        out.raw((line + "\n").as_bytes());
    }
}

/// Narrows the widest columns, then drops the last ones. The first, which names the row, goes last.
fn fit(widths: &mut Vec<usize>, room: usize) {
    while widths.iter().sum::<usize>() + GAP * (widths.len() - 1) > room {
        match widths[1..].iter_mut().max() {
            Some(width) if *width > READABLE => *width -= 1,
            Some(_) => _ = widths.pop(),
            None => widths[0] = room,
        }
    }
}

/// Keeps the end, which is the part that tells dotted names and labels apart.
fn cut(text: &str, width: usize) -> String {
    if text.width() <= width {
        return text.into();
    }
    let mut used = 1;
    let fits = |&(_, c): &(usize, char)| {
        used += c.width().unwrap_or(0);
        used <= width
    };
    let start = text.char_indices().rev().take_while(fits).last().map_or(text.len(), |c| c.0);
    format!("…{}", &text[start..])
}
