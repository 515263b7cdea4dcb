//! A code table that need not be any release's: builds between releases have their own.

use crate::dialect::{Dialect, LookupShape, Method};

/// The method behind one transaction code.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Slot {
    /// Empty if the image does not give it.
    pub name: String,
    /// None if this program does not know the method.
    pub method: Option<Method>,
    /// How the result is laid out, if the method is a lookup.
    pub shape: LookupShape,
    /// Whether bytes after the last known argument are an error.
    pub forbids_trailing_bytes: bool,
}

impl Slot {
    pub fn new(name: &str, shape: LookupShape) -> Slot {
        let method = Method::ALL.iter().copied().find(|method| method.name() == name);
        Slot { name: name.into(), method, shape, forbids_trailing_bytes: false }
    }
}

/// All that a client and a service manager must agree on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Protocol {
    dialect: Dialect,
    slots: Vec<Slot>,
}

impl Protocol {
    /// A slot's code is its position, counted from 1.
    pub fn new(dialect: Dialect, slots: Vec<Slot>) -> Protocol {
        Protocol { dialect, slots }
    }

    /// The nearest release, whose tokens, stability words and rules apply. Its table does not.
    pub fn dialect(&self) -> Dialect {
        self.dialect
    }

    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    pub fn slot(&self, code: u32) -> Option<&Slot> {
        self.slots.get(code.checked_sub(1)? as usize)
    }

    /// A method's code and slot.
    pub fn find(&self, method: Method) -> Option<(u32, &Slot)> {
        (1..).zip(&self.slots).find(|(_, slot)| slot.method == Some(method))
    }

    /// Whether the codes and results are those of the nearest release.
    pub fn is_as_released(&self) -> bool {
        let outline = |slot: &Slot| (slot.method, slot.shape);
        let released = Protocol::from(self.dialect);
        self.slots.iter().map(outline).eq(released.slots.iter().map(outline))
    }
}

impl From<Dialect> for Protocol {
    fn from(dialect: Dialect) -> Protocol {
        let slot = |method: Method| Slot {
            forbids_trailing_bytes: dialect.forbids_trailing_bytes(),
            ..Slot::new(method.name(), dialect.lookup_shape(method))
        };
        let methods = (1..).map_while(|code| dialect.method(code));
        Protocol { dialect, slots: methods.map(slot).collect() }
    }
}
