//! Seeded random histories, checked against a plain model of the registry.

use crate::hostile::limit_use;
use black_box::client::{Client, Reply, ILLEGAL_ARGUMENT, ILLEGAL_STATE};
use black_box::parcel::{data, BINDER};
use black_box::process::{daemon, kernel_holdings, until};
use black_box::raw::{self, Event};
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet};

scenarios![random_histories_match_the_model];

const NAMES: [&str; 5] = ["a", "b", "c", "d", "e"];
const SERVICES: [u64; 3] = [0x10, 0x20, 0x30];
const LISTENERS: [u64; 2] = [0x50, 0x60];
const CLIENT_CALLBACK: u64 = 0x70;
const MARKER: u64 = 0x1000;

/// A process and one of its objects.
type Object = (usize, u64);

#[derive(Default)]
struct Model {
    services: BTreeMap<&'static str, Object>,
    listeners: BTreeSet<(&'static str, Object)>,
    /// What each lazy service was last told of its clients.
    lazy: BTreeMap<Object, bool>,
}

struct World {
    model: Model,
    processes: Vec<Client>,
    /// Per process, the objects that the driver says others still refer to.
    referenced: Vec<BTreeSet<u64>>,
    observer: Client,
}

impl World {
    /// Returns the listeners that should now hear of a registration.
    fn step(&mut self, rng: &mut Rng) -> Vec<Object> {
        let who = rng.usize(..self.processes.len());
        let name = rng.choice(NAMES).unwrap();
        let ptr = rng.choice(SERVICES).unwrap();
        let listener = rng.choice(LISTENERS).unwrap();
        let process = &mut self.processes[who];
        let model = &mut self.model;
        let own = model.services.get(name).filter(|it| it.0 == who).map_or(ptr, |it| it.1);
        let is_owner = model.services.get(name) == Some(&(who, own));
        match rng.u8(..20) {
            0..6 => {
                assert_eq!(process.add(name, ptr), 0);
                self.referenced[who].insert(ptr);
                model.services.insert(name, (who, ptr));
                return model.listeners.iter().filter(|it| it.0 == name).map(|it| it.1).collect();
            }
            6..9 => {
                assert_eq!(process.listen(name, listener), 0);
                self.referenced[who].insert(listener);
                model.listeners.insert((name, (who, listener)));
                return Vec::from_iter(model.services.get(name).map(|_| (who, listener)));
            }
            9..11 => {
                let was_listening = model.listeners.remove(&(name, (who, listener)));
                let expected = if was_listening { 0 } else { ILLEGAL_STATE };
                assert_eq!(process.unlisten(name, listener), expected);
            }
            11..13 => {
                let expected = if is_owner { 0 } else { ILLEGAL_ARGUMENT };
                assert_eq!(process.watch_clients(name, own, CLIENT_CALLBACK), expected);
                if is_owner {
                    model.lazy.entry((who, own)).or_insert(false);
                }
            }
            13..16 => match process.unregister(name, own) {
                0 => {
                    assert!(is_owner && model.lazy.contains_key(&(who, own)));
                    model.services.remove(name);
                }
                refusal => assert_eq!(refusal, ILLEGAL_STATE),
            },
            16..19 => match model.services.get(name) {
                Some(&(owner, ptr)) => {
                    assert_eq!(self.processes[owner].find(name), Some((BINDER, ptr)))
                }
                None => assert!(!self.observer.has(name)),
            },
            _ => self.kill(who),
        }
        Vec::new()
    }

    fn kill(&mut self, who: usize) {
        // The kernel reports a process's objects in order, so the highest is the last to go.
        assert_eq!(self.processes[who].add("marker", MARKER), 0);
        self.processes[who] = Client::new("16");
        until("its death is handled", || !self.observer.list().contains(&"marker".into()));
        self.referenced[who].clear();
        self.model.services.retain(|_, it| it.0 != who);
        self.model.listeners.retain(|it| it.1 .0 != who);
        self.model.lazy.retain(|it, _| it.0 != who);
    }

    fn check(&mut self, mut to_be_told: Vec<Object>) {
        let names = self.model.services.keys().copied().chain(["manager"]);
        assert_eq!(self.observer.list(), Vec::from_iter(names));
        // Twice, since freeing a callback's buffer can release an object of an earlier process.
        for who in (0..self.processes.len()).cycle().take(2 * self.processes.len()) {
            for event in self.processes[who].events() {
                match event {
                    Event::Decrefs(ptr, _) => _ = self.referenced[who].remove(&ptr),
                    Event::Transaction(call) if call.ptr == CLIENT_CALLBACK => {
                        let (kind, ptr) = call.data.objects()[0];
                        let told = self.model.lazy.get_mut(&(who, ptr)).filter(|_| kind == BINDER);
                        let told = told.expect("news of a binder that it did not register");
                        let has_clients = call.data.bytes.ends_with(&[1, 0, 0, 0]);
                        assert_ne!(std::mem::replace(told, has_clients), has_clients);
                    }
                    Event::Transaction(call) => {
                        let index = to_be_told.iter().position(|&it| it == (who, call.ptr));
                        to_be_told.swap_remove(index.expect("an unexpected callback"));
                    }
                    _ => {}
                }
            }
        }
        assert_eq!(to_be_told, []);
        let listeners = self.model.listeners.iter().map(|it| it.1);
        let mut needed =
            BTreeSet::from_iter(self.model.services.values().copied().chain(listeners));
        for (who, referenced) in self.referenced.iter().enumerate() {
            for object in referenced.iter().map(|&ptr| (who, ptr)) {
                let is_held_rightly =
                    needed.remove(&object) || self.model.lazy.contains_key(&object);
                assert!(is_held_rightly, "{object:x?} is still held");
            }
        }
        assert_eq!(needed, BTreeSet::new(), "released too soon");
    }
}

fn random_histories_match_the_model() {
    let daemon = daemon("");
    for seed in 0..6 {
        println!("seed {seed}");
        let mut world = World {
            model: Model::default(),
            processes: ["16"; 3].map(Client::new).into(),
            referenced: vec![BTreeSet::new(); 3],
            observer: Client::new("16"),
        };
        let mut rng = Rng::with_seed(seed);
        for _ in 0..300 {
            let to_be_told = world.step(&mut rng);
            world.check(to_be_told);
        }
        (0..3).for_each(|who| world.kill(who));
        assert_eq!([limit_use("names"), limit_use("callbacks")], [1, 0]);
        let whole_buffer = data().raw(&vec![0; (1 << 20) - 8192]);
        assert_eq!(world.observer.transact(0, raw::PING, 0, &whole_buffer), Reply::Data(data()));
    }
    if black_box::process::is_on_kernel() {
        until("the daemon holds nothing", || kernel_holdings(daemon.pid()).is_empty());
    }
}
