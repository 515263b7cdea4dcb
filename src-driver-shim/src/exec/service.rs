//! `--service`: what init would give a service of the rc files.

use crate::labels::{self, Label};
use crate::messages::warn;
use crate::world::requests;
use android_image::init::{expand_properties, Scripts, Service};
use android_image::tools::past_lost_links;
use android_image::Image;
use anyhow::{anyhow, bail, Context, Result};
use nix::fcntl::{open, OFlag};
use nix::sys::socket::{self, sockopt, AddressFamily, Backlog, SockFlag, SockType, UnixAddr};
use nix::sys::stat::Mode;
use std::ffi::OsString;
use std::os::fd::{AsRawFd, IntoRawFd, OwnedFd};

/// Tells the launcher that this process is the service, and takes the service's domain.
pub fn assume<'a>(scripts: &'a Scripts, name: &str) -> Result<&'a Service> {
    let domain = requests::claim(name)?;
    if !domain.is_empty() {
        let label: Label = domain.parse().map_err(|why| anyhow!("the domain of {name}: {why}"))?;
        labels::assume(&label.in_full())?;
    }
    let service = scripts.services.iter().find(|service| service.name == name);
    service.with_context(|| format!("no rc file has a service named {name}"))
}

/// Its program and its arguments.
pub fn command(image: &Image, service: &Service) -> Result<Vec<OsString>> {
    let mut unset = None;
    let mut value_of = |name: &str, default: Option<&str>| {
        let value = image.property(name).or(default.map(String::from));
        value.unwrap_or_else(|| unset.insert(name.to_owned()).clone())
    };
    let arguments = service.setup.arguments.iter().map(String::as_str);
    let words = [past_lost_links(image, &service.program)].into_iter().chain(arguments);
    let words = words.map(|word| expand_properties(word, &mut value_of).into()).collect();
    match unset {
        Some(name) => bail!("its rc file needs the property {name}: give it with --property"),
        None => Ok(words),
    }
}

/// Opens its sockets and files for the program to inherit, and returns the variables that name them.
pub fn open_descriptors(service: &Service) -> Result<Vec<(String, OsString)>> {
    let mut variables = Vec::new();
    let mut publish = |prefix: &str, name: &str, file: OwnedFd| {
        let name = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        variables.push((format!("{prefix}{name}"), file.into_raw_fd().to_string().into()));
    };
    for (name, kind) in &service.setup.sockets {
        let socket = make_socket(name, kind);
        let socket = socket.with_context(|| format!("cannot make the socket {name}"))?;
        publish("ANDROID_SOCKET_", name, socket);
    }
    // A program that is not given the kernel's log opens it, and the preload then answers.
    for (path, mode) in service.setup.files.iter().filter(|(path, _)| path != "/dev/kmsg") {
        let access = match mode.as_str() {
            "r" => OFlag::O_RDONLY,
            "w" => OFlag::O_WRONLY,
            _ => OFlag::O_RDWR,
        };
        match open(path.as_str(), access, Mode::empty()) {
            Ok(file) => publish("ANDROID_FILE_", path, file),
            Err(errno) => warn(format_args!("it starts without its file {path}: {}", errno.desc())),
        }
    }
    Ok(variables)
}

/// `kind` is as in `stream+passcred+listen`.
fn make_socket(name: &str, kind: &str) -> Result<OwnedFd> {
    let parts = Vec::from_iter(kind.split('+'));
    let kind = match parts[0] {
        "stream" => SockType::Stream,
        "dgram" => SockType::Datagram,
        "seqpacket" => SockType::SeqPacket,
        other => bail!("its type is {other}, and init knows only stream, dgram and seqpacket"),
    };
    let file = socket::socket(AddressFamily::Unix, kind, SockFlag::empty(), None)?;
    socket::setsockopt(&file, sockopt::PassCred, &parts.contains(&"passcred"))?;
    let path = std::path::Path::new("/dev/socket").join(name);
    path.parent().map(std::fs::create_dir_all).transpose()?;
    // It is left from the service's last run.
    let _ = std::fs::remove_file(&path);
    socket::bind(file.as_raw_fd(), &UnixAddr::new(&path)?)?;
    if parts.contains(&"listen") {
        socket::listen(&file, Backlog::MAXCONN)?;
    }
    Ok(file)
}
