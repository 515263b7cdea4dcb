//! An rc file's statements, split into words as init splits them.

/// The line on which it begins, and its words.
pub type Statement = (u32, Vec<String>);

/// What ends a quotation that is never closed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quotes {
    /// As for init: it goes on to the next quotation mark, or takes the rest of the file.
    SpanLines,
    /// As its author has meant it.
    EndWithTheLine,
}

#[derive(Default)]
pub struct Statements {
    pub all: Vec<Statement>,
    /// The line of each quotation mark that is not closed on that line.
    pub open_quotes: Vec<u32>,
}

struct Splitter<'a> {
    rest: std::iter::Peekable<std::str::Chars<'a>>,
    line: u32,
    quotes: Quotes,
    open_quotes: Vec<u32>,
}

pub fn split(text: &str, quotes: Quotes) -> Statements {
    let text = text.split('\0').next().unwrap_or_default();
    let mut splitter =
        Splitter { rest: text.chars().peekable(), line: 1, quotes, open_quotes: Vec::new() };
    let mut all = Vec::new();
    while splitter.rest.peek().is_some() {
        let line = splitter.line;
        all.extend(
            splitter.statement().filter(|words| !words.is_empty()).map(|words| (line, words)),
        );
    }
    Statements { all, open_quotes: splitter.open_quotes }
}

impl Splitter<'_> {
    fn next(&mut self) -> Option<char> {
        let next = self.rest.next()?;
        self.line += u32::from(next == '\n');
        Some(next)
    }

    /// None if the file ends inside a quotation.
    fn statement(&mut self) -> Option<Vec<String>> {
        let mut words = Vec::new();
        let mut word: Option<String> = None;
        loop {
            match self.next() {
                None | Some('\n') => break,
                Some(' ' | '\t' | '\r') => words.extend(word.take()),
                Some('#') if word.is_none() => {
                    while self.rest.next_if(|&it| it != '\n').is_some() {}
                }
                Some('"') => self.quotation(word.get_or_insert_with(String::new))?,
                Some('\\') => word.get_or_insert_with(String::new).extend(self.escaped()),
                Some(plain) => word.get_or_insert_with(String::new).push(plain),
            }
        }
        words.extend(word);
        Some(words)
    }

    fn quotation(&mut self, word: &mut String) -> Option<()> {
        word.extend(std::iter::from_fn(|| self.rest.next_if(|&it| it != '"' && it != '\n')));
        if self.rest.next_if_eq(&'"').is_some() {
            return Some(());
        }
        self.open_quotes.push(self.line);
        while self.quotes == Quotes::SpanLines {
            match self.next()? {
                '"' => break,
                plain => word.push(plain),
            }
        }
        Some(())
    }

    /// None at the end of a line, which joins the next one to it.
    fn escaped(&mut self) -> Option<char> {
        if self.rest.next_if_eq(&'\r').is_some() && self.rest.peek() != Some(&'\n') {
            return None;
        }
        match self.next()? {
            '\n' => while self.rest.next_if(|&it| it == ' ' || it == '\t').is_some() {},
            'n' => return Some('\n'),
            'r' => return Some('\r'),
            't' => return Some('\t'),
            plain => return Some(plain),
        }
        None
    }
}
