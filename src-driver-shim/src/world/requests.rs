//! What programs ask over /dev/socket/property_service: bionic's request, and two of our own.
//!
//! A request is a number and some texts, each after its length. The answer is a number, which is 0
//! for success, and then a text up to the end of the connection. Bionic reads only the number.

use super::places::Place;
use anyhow::{bail, ensure, Context, Result};
use nix::sys::socket::{getsockopt, sockopt};
use nix::unistd::Pid;
use std::io::{Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::{Duration, Instant};

const SET: u32 = 0x0002_0001;
const CLAIM: u32 = 0x6269_0001;
/// `preload.c` sends it.
const CHECK_ACCESS: u32 = 0x6269_0002;
/// Init's `PROP_ERROR_SET_FAILED`.
const REFUSED: u32 = 0x24;

const LONGEST_TEXT: u32 = 64 << 10;
/// For the whole of one request, as init allows.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub enum Request {
    Set {
        name: String,
        value: String,
    },
    /// The sender is about to become this service. The answer is its domain, or empty.
    Claim {
        service: String,
    },
    CheckAccess {
        source: String,
        target: String,
        class: String,
        permission: String,
    },
}

/// Serves the next connection. One that sends no whole request is closed.
pub fn serve(listener: &UnixListener, answer: impl FnOnce(Request, Pid) -> Result<String>) {
    let Ok((stream, _)) = listener.accept() else { return };
    let mut connection = Connection { stream, deadline: Instant::now() + PATIENCE };
    let Ok((request, sender)) = connection.request() else { return };
    let (status, text) = match answer(request, sender) {
        Ok(text) => (0, text),
        Err(error) => (REFUSED, format!("{error:#}")),
    };
    let _ = connection.stream.set_write_timeout(Some(PATIENCE));
    let _ = connection.stream.write_all(&[&status.to_ne_bytes(), text.as_bytes()].concat());
}

struct Connection {
    stream: UnixStream,
    deadline: Instant,
}

impl Read for Connection {
    fn read(&mut self, into: &mut [u8]) -> std::io::Result<usize> {
        // A timeout of zero is refused, which ends a request that is late.
        let left = self.deadline.saturating_duration_since(Instant::now());
        self.stream.set_read_timeout(Some(left))?;
        self.stream.read(into)
    }
}

impl Connection {
    fn request(&mut self) -> Result<(Request, Pid)> {
        let request = match self.number()? {
            SET => Request::Set { name: self.text()?, value: self.text()? },
            CLAIM => Request::Claim { service: self.text()? },
            CHECK_ACCESS => Request::CheckAccess {
                source: self.text()?,
                target: self.text()?,
                class: self.text()?,
                permission: self.text()?,
            },
            other => bail!("{other} is no request"),
        };
        let sender = getsockopt(&self.stream, sockopt::PeerCredentials)?.pid();
        Ok((request, Pid::from_raw(sender)))
    }

    fn number(&mut self) -> Result<u32> {
        let mut bytes = [0; 4];
        self.read_exact(&mut bytes)?;
        Ok(u32::from_ne_bytes(bytes))
    }

    fn text(&mut self) -> Result<String> {
        let length = self.number()?;
        ensure!(length <= LONGEST_TEXT, "a text is too long");
        let mut bytes = vec![0; length as usize];
        self.read_exact(&mut bytes)?;
        Ok(String::from_utf8(bytes)?)
    }
}

pub fn set_property(name: &str, value: &str) -> Result<()> {
    ask_launcher(SET, &[name, value]).map(drop)
}

pub fn claim(service: &str) -> Result<String> {
    ask_launcher(CLAIM, &[service])
}

fn ask_launcher(number: u32, texts: &[&str]) -> Result<String> {
    const GONE: &str = "the launcher of `binder-shim boot` does not answer";
    let mut request = Vec::from(number.to_ne_bytes());
    for text in texts {
        request.extend((text.len() as u32).to_ne_bytes());
        request.extend(text.as_bytes());
    }
    let mut stream = UnixStream::connect(Place::Requests.path()).context(GONE)?;
    let mut answer = Vec::new();
    stream.write_all(&request).and_then(|()| stream.read_to_end(&mut answer)).context(GONE)?;
    let (&status, text) = answer.split_first_chunk().context(GONE)?;
    let text = String::from_utf8_lossy(text).into_owned();
    ensure!(u32::from_ne_bytes(status) == 0, text);
    Ok(text)
}
