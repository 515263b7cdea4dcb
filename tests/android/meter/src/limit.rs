//! The least that any manager must do: replies of the right size and the same driver commands, with
//! no lookup and no check. It knows the order in which `measure` asks.

use crate::end::{made_up_names, open, real_names, End, MADE_UP, SERVICES};
use crate::measure::MISSING;
use binder_ipc::dialect::{Method, DESCRIPTOR};
use binder_ipc::{abi, Handle, Object, Parcel, Protocol};

pub fn respond(protocol: &Protocol) -> ! {
    let dialect = protocol.dialect();
    let made = |write: &dyn Fn(&mut Parcel)| {
        let mut parcel = Parcel::new();
        if dialect.is_aidl() {
            parcel.i32(0);
        }
        write(&mut parcel);
        parcel
    };
    let lookup = |object| made(&|parcel| _ = dialect.write_binder(parcel, object));
    let hits = Vec::from_iter((1..=SERVICES as u32).map(|it| lookup(Object::Remote(Handle(it)))));
    let listing = |names: &[String]| match dialect.is_aidl() {
        true => vec![made(&|parcel| {
            _ = names.iter().fold(parcel.i32(SERVICES as i32), |parcel, it| parcel.str(it))
        })],
        false => Vec::from_iter(names.iter().map(|name| made(&|parcel| _ = parcel.str(name)))),
    };
    let listings = [listing(&real_names(dialect)), listing(&made_up_names())];
    let mut pages = &listings[0];
    let miss = lookup(Object::Null);
    let empty = Parcel::new();
    let done = Parcel::new().i32(0).clone();
    let token = dialect.write_token(&mut Parcel::new(), DESCRIPTOR).data().len();
    let code = |method| protocol.find(method).unwrap().0;
    let [check, add, list] = [Method::Check, Method::Add, Method::List].map(code);

    let device = open();
    device.become_context_manager_with_labels().unwrap();
    let mut end = End::new(&device);
    end.commands.push(abi::BC_ENTER_LOOPER, ());
    let mut added = 0;
    let mut found = 0;
    let mut listed = 0;
    let next = |counter: &mut usize| std::mem::replace(counter, (*counter + 1) % SERVICES);
    loop {
        let Some(call) = end.receive() else { continue };
        let reply = match call.code() {
            code if code == check && call.reader().rest()[token + 4] == MISSING as u8 => &miss,
            code if code == check => &hits[next(&mut found)],
            code if code == add => {
                if added == 0 && call.reader().rest()[token + 4] == MADE_UP as u8 {
                    pages = &listings[1];
                }
                let handle = Handle(next(&mut added) as u32 + 1);
                end.commands.push(abi::BC_ACQUIRE, handle.0);
                end.commands.push_death(abi::BC_REQUEST_DEATH_NOTIFICATION, handle, 0);
                &done
            }
            code if code == list => &pages[next(&mut listed) % pages.len()],
            _ => &empty,
        };
        end.commands.free(call).reply(0, reply);
    }
}
