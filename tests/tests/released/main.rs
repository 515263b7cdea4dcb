//! A program that uses each public item of each released version of our libraries, with the types
//! that it had then. The test is that it compiles. A release adds lines here, and never changes one.
#![allow(dead_code, deprecated, unused_imports, unused_must_use, unused_parens, clippy::all)]

use clap::Parser;
use nix::errno::Errno;
use serde::{de::DeserializeOwned, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{Debug, Display};
use std::os::fd::{AsFd, OwnedFd, RawFd};
use std::path::{Path, PathBuf};
use std::{borrow::Cow, error::Error, fs::File, hash::Hash, process::ExitCode};
use std::{rc::Rc, str::FromStr, time::Duration};
use zerocopy::{FromBytes, IntoBytes};

/// A value of any type. None of the code that calls this is run.
fn a<T>() -> T {
    unreachable!()
}

macro_rules! implements {
    ($type:ty: $($traits:tt)+) => {{
        fn check<T: $($traits)+>() {}
        check::<$type>()
    }};
}

#[rustfmt::skip]
mod android_image_items;
#[rustfmt::skip]
mod android_unpack_items;
#[rustfmt::skip]
mod binder_ipc_items;
#[rustfmt::skip]
mod binder_shim_items;
#[rustfmt::skip]
mod servicemanager_items;
