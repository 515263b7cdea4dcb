//! A client of the service manager, in the format of any release.

use crate::parcel::{self, data, Cursor, Data};
use crate::process::as_uid;
use crate::raw::{self, Binder, Event, Incoming};

pub const DESCRIPTOR: &str = "android.os.IServiceManager";
pub const SYST: u32 = 0x5359_5354;
pub const VNDR: u32 = 0x564e_4452;
pub const RECO: u32 = 0x5245_434f;
pub const UNKN: u32 = 0x554e_4b4e;

pub const SECURITY: i32 = -1;
pub const BAD_PARCELABLE: i32 = -2;
pub const ILLEGAL_ARGUMENT: i32 = -3;
pub const NULL_POINTER: i32 = -4;
pub const ILLEGAL_STATE: i32 = -5;
pub const UNSUPPORTED_OPERATION: i32 = -7;
pub const BAD_TYPE: i32 = i32::MIN + 1;

/// A release's name, and a number that orders it: ten times its version, plus any QPR.
#[derive(Clone, Copy, Debug)]
pub struct Release(pub &'static str, pub u32);

pub const LEGACY: [Release; 6] = [
    Release("5", 50),
    Release("6", 60),
    Release("7", 70),
    Release("8", 80),
    Release("9", 90),
    Release("10", 100),
];
pub const AIDL: [Release; 10] = [
    Release("11", 110),
    Release("12", 120),
    Release("12l", 121),
    Release("13", 130),
    Release("14", 140),
    Release("15", 150),
    Release("15-qpr1", 151),
    Release("15-qpr2", 152),
    Release("16", 160),
    Release("17", 170),
];

/// Codes in 11, 12, 13, 14 and 15.0, 15 QPR1 and QPR2, and from 16. Zero where there is none.
const CODES: [(&str, [u32; 6]); 17] = [
    ("getService", [1, 1, 1, 1, 1, 1]),
    ("getService2", [0, 0, 0, 0, 2, 2]),
    ("checkService", [2, 2, 2, 2, 3, 3]),
    ("checkService2", [0, 0, 0, 0, 0, 4]),
    ("addService", [3, 3, 3, 3, 4, 5]),
    ("listServices", [4, 4, 4, 4, 5, 6]),
    ("registerForNotifications", [5, 5, 5, 5, 6, 7]),
    ("unregisterForNotifications", [6, 6, 6, 6, 7, 8]),
    ("isDeclared", [7, 7, 7, 7, 8, 9]),
    ("getDeclaredInstances", [0, 8, 8, 8, 9, 10]),
    ("updatableViaApex", [0, 9, 9, 9, 10, 11]),
    ("getUpdatableNames", [0, 0, 0, 10, 11, 12]),
    ("getConnectionInfo", [0, 0, 10, 11, 12, 13]),
    ("registerClientCallback", [8, 10, 11, 12, 13, 14]),
    ("tryUnregisterService", [9, 11, 12, 13, 14, 15]),
    ("getServiceDebugInfo", [0, 12, 13, 14, 15, 16]),
    ("checkServiceAccess", [0, 0, 0, 0, 0, 17]),
];

impl Release {
    pub fn named(name: &str) -> Release {
        LEGACY.into_iter().chain(AIDL).find(|release| release.0 == name).unwrap()
    }

    pub fn is_aidl(self) -> bool {
        self.1 >= 110
    }

    pub fn code(self, method: &str) -> Option<u32> {
        let column = [120, 130, 140, 151, 160].iter().filter(|&&first| self.1 >= first).count();
        let codes = CODES.iter().find(|row| row.0 == method).unwrap().1;
        Some(codes[column]).filter(|&code| code != 0)
    }

    /// In the order of their codes.
    pub fn methods(self) -> Vec<&'static str> {
        CODES.iter().map(|row| row.0).filter(|name| self.code(name).is_some()).collect()
    }

    /// The word after a binder of this level: 0 null, 3 vendor, 0x0c system, 0x3f VINTF.
    pub fn stability(self, level: u32) -> Data {
        match self.1 {
            ..110 => data(),
            120..130 => data().u32(level << 24 | 1),
            _ => data().u32(level),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    Data(Data),
    Status(i32),
    Dead,
    Failed,
}

impl Reply {
    #[track_caller]
    pub fn data(self) -> Data {
        match self {
            Reply::Data(data) => data,
            other => panic!("expected data, got {other:?}"),
        }
    }

    /// The exception word, with what must follow one that is not 0 checked.
    #[track_caller]
    pub fn exception(self) -> i32 {
        let data = self.data();
        let mut cursor = data.cursor();
        let code = cursor.i32();
        if code != 0 {
            cursor.str();
            assert_eq!(cursor.0, [0; 4], "a message is followed by an empty stack trace");
        }
        code
    }
}

#[derive(Debug)]
pub struct Client {
    pub binder: Binder,
    pub release: Release,
    pub header: u32,
    /// The effective uid that calls are made with.
    pub uid: Option<u32>,
    /// Everything that came besides replies and acknowledgements.
    inbox: Vec<Event>,
}

impl Client {
    pub fn new(release: &str) -> Client {
        Client::on("/dev/binder", release, 1 << 20)
    }

    pub fn on(device: &str, release: &str, mapping: usize) -> Client {
        let binder = Binder::open(device, mapping);
        let release = Release::named(release);
        binder.write(&data().u32(raw::BC_ENTER_LOOPER));
        Client { binder, release, header: SYST, uid: None, inbox: Vec::new() }
    }

    pub fn with_uid(release: &str, uid: u32) -> Client {
        Client { uid: Some(uid), ..Client::new(release) }
    }

    pub fn token_for(&self, descriptor: &str) -> Data {
        match self.release.1 {
            ..60 => data().u32(0x100),
            60..100 => data().u32(0x40_0000),
            100 => data().u32(0x8000_0000).i32(-1),
            _ => data().u32(0x8000_0000).i32(-1).u32(self.header),
        }
        .str(descriptor)
    }

    pub fn token(&self) -> Data {
        self.token_for(DESCRIPTOR)
    }

    fn level(&self) -> Data {
        self.release.stability(if self.header == VNDR { 3 } else { 0x0c })
    }

    /// One of our objects, as an argument.
    pub fn local(&self, ptr: u64) -> Data {
        data().local(ptr).then(&self.level())
    }

    pub fn remote(&self, handle: u32) -> Data {
        data().handle(handle).then(&self.level())
    }

    /// Handles in the reply are acquired.
    pub fn transact(&mut self, handle: u32, code: u32, flags: u32, parcel: &Data) -> Reply {
        let mut commands = raw::transaction(raw::BC_TRANSACTION, handle, code, flags, parcel);
        loop {
            let mut reply = None;
            let events = as_uid(self.uid, || self.binder.talk(&commands));
            commands = data();
            for event in events {
                commands = commands.then(&Client::upkeep(&event));
                match event {
                    Event::Reply(it) if it.flags & raw::STATUS_CODE != 0 => {
                        assert_eq!(it.data.bytes.len(), 4);
                        reply = Some(Reply::Status(it.data.cursor().i32()))
                    }
                    Event::Reply(it) => reply = Some(Reply::Data(it.data)),
                    Event::Complete if flags & raw::ONE_WAY != 0 => {
                        reply = Some(Reply::Data(data()))
                    }
                    Event::DeadReply => reply = Some(Reply::Dead),
                    Event::FailedReply => reply = Some(Reply::Failed),
                    Event::Complete | Event::Increfs(..) | Event::Acquire(..) => {}
                    other => self.inbox.push(other),
                }
            }
            if let Some(reply) = reply {
                self.binder.write(&commands);
                return reply;
            }
        }
    }

    fn upkeep(event: &Event) -> Data {
        let (Event::Reply(incoming) | Event::Transaction(incoming)) = event else {
            return raw::acknowledgement(event);
        };
        let is_kept = |it: &(u32, u64)| it.0 == parcel::HANDLE && matches!(event, Event::Reply(_));
        let handles = incoming.data.objects().into_iter().filter(is_kept);
        let acquire =
            |all: Data, (_, handle)| all.then(&raw::count(raw::BC_ACQUIRE, handle as u32));
        handles.fold(data(), acquire).then(&raw::free(incoming.buffer))
    }

    pub fn call(&mut self, method: &str, arguments: Data) -> Reply {
        let code = self.release.code(method).expect(method);
        let parcel = self.token().then(&arguments);
        self.transact(0, code, raw::ACCEPT_FDS, &parcel)
    }

    /// When this returns, the daemon has finished with everything before it.
    #[track_caller]
    pub fn ping(&mut self) {
        assert_eq!(self.transact(0, raw::PING, 0, &data()), Reply::Data(data()));
    }

    /// 0, or the exception; in the legacy formats the status.
    pub fn add_with(&mut self, name: &str, binder: &Data, isolated: bool, priority: i32) -> i32 {
        let arguments = data().str(name).then(binder).i32(isolated.into());
        let arguments = if self.release.1 >= 90 { arguments.i32(priority) } else { arguments };
        match self.call("addService", arguments) {
            Reply::Status(status) if !self.release.is_aidl() => status,
            reply => reply.exception(),
        }
    }

    pub fn add(&mut self, name: &str, ptr: u64) -> i32 {
        self.add_with(name, &self.local(ptr), false, 8)
    }

    /// The type and value of what `checkService` finds.
    pub fn find(&mut self, name: &str) -> Option<(u32, u64)> {
        let reply = self.call("checkService", data().str(name)).data();
        assert!(!self.release.is_aidl() || reply.cursor().i32() == 0, "lookups never throw");
        reply.objects().pop()
    }

    /// A handle that the caller must `release`.
    #[track_caller]
    pub fn get(&mut self, name: &str) -> u32 {
        let (kind, handle) = self.find(name).unwrap_or_else(|| panic!("{name} is not found"));
        assert_eq!(kind, parcel::HANDLE);
        handle as u32
    }

    /// Keeps no reference.
    pub fn has(&mut self, name: &str) -> bool {
        let found = self.find(name);
        if let Some((parcel::HANDLE, handle)) = found {
            self.release(handle as u32);
        }
        found.is_some()
    }

    pub fn release(&self, handle: u32) {
        self.binder.write(&raw::count(raw::BC_RELEASE, handle));
    }

    pub fn list_with(&mut self, mask: i32) -> Vec<String> {
        if self.release.is_aidl() {
            let reply = self.call("listServices", data().i32(mask)).data();
            let mut cursor = reply.cursor();
            assert_eq!(cursor.i32(), 0);
            return cursor.strs();
        }
        let mask = if self.release.1 >= 90 { data().i32(mask) } else { data() };
        let entry = |index| match self.call("listServices", data().i32(index).then(&mask)) {
            Reply::Status(-1) => None,
            reply => Some(reply.data().cursor().str()),
        };
        (0..).map_while(entry).collect()
    }

    pub fn list(&mut self) -> Vec<String> {
        self.list_with(15)
    }

    pub fn listen(&mut self, name: &str, ptr: u64) -> i32 {
        self.call("registerForNotifications", data().str(name).then(&self.local(ptr))).exception()
    }

    pub fn unlisten(&mut self, name: &str, ptr: u64) -> i32 {
        self.call("unregisterForNotifications", data().str(name).then(&self.local(ptr))).exception()
    }

    pub fn watch_clients(&mut self, name: &str, service: u64, callback: u64) -> i32 {
        let arguments = data().str(name).then(&self.local(service)).then(&self.local(callback));
        self.call("registerClientCallback", arguments).exception()
    }

    pub fn unregister(&mut self, name: &str, ptr: u64) -> i32 {
        self.call("tryUnregisterService", data().str(name).then(&self.local(ptr))).exception()
    }

    /// All that has come since the last look, without waiting.
    pub fn events(&mut self) -> Vec<Event> {
        self.binder.set_nonblocking(true);
        loop {
            let events = self.binder.talk(&data());
            if events.is_empty() {
                break;
            }
            events.iter().for_each(|event| self.binder.write(&Client::upkeep(event)));
            self.inbox.extend(events);
        }
        self.binder.set_nonblocking(false);
        std::mem::take(&mut self.inbox)
    }

    pub fn callbacks(&mut self) -> Vec<Incoming> {
        let callback = |event| if let Event::Transaction(it) = event { Some(it) } else { None };
        self.events().into_iter().filter_map(callback).collect()
    }

    /// The `hasClients` of each `onClients` call that has come.
    pub fn client_news(&mut self) -> Vec<bool> {
        let last_word = |it: Incoming| Cursor(&it.data.bytes[it.data.bytes.len() - 4..]).i32() != 0;
        self.callbacks().into_iter().map(last_word).collect()
    }

    /// Our objects that the rest of the system has let go of since the last look.
    pub fn released(&mut self) -> Vec<u64> {
        let ptr = |event| if let Event::Decrefs(ptr, _) = event { Some(ptr) } else { None };
        self.events().into_iter().filter_map(ptr).collect()
    }
}

/// Answers every call with the flags and the parcel that `answer` gives.
pub fn respond(binder: &Binder, mut answer: impl FnMut(&Incoming) -> (u32, Data)) -> ! {
    let mut commands = data().u32(raw::BC_ENTER_LOOPER);
    let mut reply = data();
    loop {
        let events = binder.talk(&commands);
        commands = data();
        for event in events {
            commands = commands.then(&raw::acknowledgement(&event));
            let Event::Transaction(call) = event else { continue };
            let flags;
            (flags, reply) = answer(&call);
            commands = commands.then(&raw::free(call.buffer));
            if call.flags & raw::ONE_WAY == 0 {
                commands = commands.then(&raw::transaction(raw::BC_REPLY, 0, 0, flags, &reply));
            }
        }
        // The driver reads it during the next exchange.
        std::hint::black_box(&reply);
    }
}
