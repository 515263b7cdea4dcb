//! A list in which a name is found at once, however long it is.

use std::collections::HashMap;
use std::ops::Deref;

#[derive(Debug, PartialEq)]
pub struct Named<T> {
    items: Vec<T>,
    positions: HashMap<String, usize>,
}

impl<T> Named<T> {
    /// Of two with one name, the first is found.
    pub fn push(&mut self, name: String, item: T) {
        self.positions.entry(name).or_insert(self.items.len());
        self.items.push(item);
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.positions.get(name).copied()
    }
}

impl<T> Default for Named<T> {
    fn default() -> Self {
        Named { items: Vec::new(), positions: HashMap::new() }
    }
}

impl<T> Deref for Named<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.items
    }
}
