//! The service of `tests/aidl`.

use generated::test::colours::Colour::Colour;
use generated::test::echo::IEcho::{
    BnEcho, Choice::Choice, Everything::Everything, IEcho, Point::Point,
};
use rsbinder::{
    BinderResult, ExceptionCode, Interface, Parcel, ParcelFileDescriptor, SIBinder, Status,
};
use std::fs::File;

#[allow(warnings, clippy::all)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/echo.rs"));
}

struct Echo;

pub fn binder() -> SIBinder {
    BnEcho::new_binder(Echo).as_binder()
}

/// The generated types cannot be cloned.
fn copy<T: rsbinder::Serialize + rsbinder::Deserialize>(value: &T) -> BinderResult<T> {
    let mut parcel = Parcel::new();
    parcel.write(value)?;
    parcel.set_data_position(0);
    Ok(parcel.read()?)
}

impl Interface for Echo {}

impl IEcho for Echo {
    fn describe(
        &self,
        flag: bool,
        tiny: i8,
        letter: u16,
        number: i32,
        big: i64,
        single: f32,
        real: f64,
        text: &str,
        maybe: Option<&str>,
        colour: Colour,
    ) -> BinderResult<String> {
        Ok(format!(
            "{flag} {tiny} {letter} {number} {big} {single} {real} {text} {maybe:?} {}",
            colour.0
        ))
    }

    fn echo(&self, value: &Everything) -> BinderResult<Everything> {
        copy(value)
    }

    fn show(&self, value: &Everything) -> BinderResult<String> {
        Ok(format!("{value:?}"))
    }

    fn choose(&self, choice: Option<&Choice>) -> BinderResult<Option<Choice>> {
        choice.map(copy).transpose()
    }

    fn fill(
        &self,
        counted: &mut Vec<i32>,
        doubled: &mut Vec<i64>,
        origin: &mut Point,
        pair: &mut [u8; 2],
    ) -> BinderResult<i32> {
        counted.iter_mut().zip(1..).for_each(|(slot, number)| *slot = number);
        doubled.iter_mut().for_each(|number| *number *= 2);
        origin.x = -1;
        *pair = [1, 0xff];
        Ok(counted.len() as i32)
    }

    fn same(&self, binder: Option<&SIBinder>) -> BinderResult<Option<SIBinder>> {
        Ok(binder.cloned())
    }

    fn describeBinder(&self, binder: &SIBinder) -> BinderResult<String> {
        Ok(binder.descriptor().into())
    }

    fn read(&self, file: &ParcelFileDescriptor) -> BinderResult<String> {
        let file = File::from(file.as_ref().try_clone().unwrap());
        Ok(std::io::read_to_string(file).unwrap())
    }

    fn open(&self, path: &str) -> BinderResult<ParcelFileDescriptor> {
        Ok(ParcelFileDescriptor::new(File::open(path).unwrap()))
    }

    fn note(&self, text: &str) -> BinderResult<()> {
        println!("noted {text}");
        Ok(())
    }

    fn refuse(&self, error: i32, message: &str) -> BinderResult<()> {
        Err(match error {
            0 => (ExceptionCode::IllegalArgument, message).into(),
            _ => Status::new_service_specific_error(error, Some(message.into())),
        })
    }
}
