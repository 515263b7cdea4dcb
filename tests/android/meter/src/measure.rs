//! One row of figures, for one manager. Under `--icount` a nanosecond is an instruction.

use crate::end::{open, End, MADE_UP, SERVICES};
use binder_ipc::dialect::{meta, Method, Priority, DESCRIPTOR};
use binder_ipc::{Object, Parcel, Protocol};
use std::process::Command;
use std::thread::sleep;
use std::time::{Duration, Instant};

/// The first letter of the names that are never registered.
pub const MISSING: char = 'X';
/// The kernel's own share of a call differs from one pair of processes to the next.
const LAUNCHES: usize = 9;
const BATCHES: usize = 3;
const SETTLE: Duration = Duration::from_secs(3);

/// Thousands of instructions for each.
fn time_each(count: usize, act: impl FnMut(usize)) -> f64 {
    let start = Instant::now();
    (0..count).for_each(act);
    start.elapsed().as_nanos() as f64 / 1000.0 / count as f64
}

/// The median of several batches, since the image's other programs run in some of them.
fn typical(count: usize, mut act: impl FnMut(usize)) -> f64 {
    median([(); BATCHES].map(|()| time_each(count, &mut act)))
}

fn median<const N: usize>(mut figures: [f64; N]) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[N / 2]
}

fn output_of(program: &str, argument: &str) -> String {
    let output = Command::new(program).arg(argument).output().unwrap();
    String::from_utf8(output.stdout).unwrap().trim().into()
}

/// The number that follows `key` in one of the process's files.
fn figure(pid: &str, file: &str, key: &str) -> u64 {
    let text = std::fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap();
    text.split_once(key).unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
}

pub fn run(service: &str, names: &str) {
    let launches = [(); LAUNCHES].map(|()| launch_apart(service, names));
    let [ping, hit, miss, add, first_list, list, changed_list, start_up, memory] =
        std::array::from_fn(|column| median(launches.each_ref().map(|figures| figures[column])));
    let file = std::fs::metadata(format!("/system/bin/{service}")).unwrap().len() / 1024;
    println!(
        "{service} {ping:.1} {hit:.1} {miss:.1} {add:.1} {first_list:.0} {list:.0} {changed_list:.0} \
         {start_up} {memory} {file}"
    );
}

fn launch_apart(service: &str, names: &str) -> Vec<f64> {
    let output = Command::new("meter").args(["launch", service, names]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let figures = String::from_utf8(output.stdout).unwrap();
    figures.split_whitespace().map(|figure| figure.parse().unwrap()).collect()
}

/// Starts the manager, measures it, stops it, and prints the figures.
pub fn launch(protocol: &Protocol, service: &str, names: &[String]) {
    let dialect = protocol.dialect();
    let code = |method| protocol.find(method).map(|(code, _)| code);
    let [check, add_code, list] =
        [Method::Check, Method::Add, Method::List].map(|it| code(it).unwrap());
    let request = |write: &dyn Fn(&mut Parcel)| {
        let mut parcel = Parcel::new();
        write(dialect.write_token(&mut parcel, DESCRIPTOR));
        parcel
    };
    let about = |name: &str| request(&|parcel| _ = parcel.str(name));
    let hits = Vec::from_iter(names.iter().map(|name| about(name)));
    let misses = Vec::from_iter(names.iter().map(|name| about(&format!("{MISSING}{name}"))));
    let addition = |(name, id): (&String, u64)| {
        request(&|parcel| {
            _ = dialect
                .write_binder(parcel.str(name), Object::Local(16 * id))
                .bool(false)
                .i32(Priority::DEFAULT.0)
        })
    };
    let latecomers = [0, 1, 2].map(|number| format!("{MADE_UP}ab.latecomer.{number}"));
    let additions = Vec::from_iter(names.iter().chain(&latecomers).zip(1..).map(addition));
    let page = |index| request(&|parcel| _ = parcel.i32(index).i32(Priority::ALL.0));
    let pages = match dialect.is_aidl() {
        true => vec![request(&|parcel| _ = parcel.i32(Priority::ALL.0))],
        false => (0..SERVICES as i32).map(page).collect(),
    };

    let client_device = open();
    let server_device = open();
    let empty = Parcel::new();
    let mut client = End::new(&client_device);
    let mut server = End::new(&server_device);
    output_of("start", service);
    while client.call(meta::PING, &empty).is_none() {
        sleep(Duration::from_millis(20));
    }
    let pid = output_of("pidof", service);
    let start_up = figure(&pid, "schedstat", "") / 1000;
    // Either daemon reads the manifests when it is first asked about them.
    if let Some(code) = code(Method::IsDeclared) {
        client.call(code, &about("lab.IAny/default"));
    }
    sleep(SETTLE);

    let add =
        time_each(SERVICES, |at| assert_eq!(server.call(add_code, &additions[at]), Some((4, 0))));
    let ping = typical(SERVICES, |_| _ = client.call(meta::PING, &empty).unwrap());
    let mut objects = |request| client.call(check, request).unwrap().1;
    let hit = typical(SERVICES, |at| assert_eq!(objects(&hits[at]), 1));
    let miss = typical(SERVICES, |at| assert_eq!(objects(&misses[at]), 0));
    let mut list_all = |_| {
        let size: usize = pages.iter().map(|page| client.call(list, page).unwrap().0).sum();
        assert!(size > 16 * SERVICES);
    };
    let first_list = time_each(1, &mut list_all);
    let list = typical(3, &mut list_all);
    let changed_list = median([0, 1, 2].map(|at| {
        assert_eq!(server.call(add_code, &additions[SERVICES + at]), Some((4, 0)));
        time_each(1, &mut list_all)
    }));
    let memory = figure(&pid, "smaps_rollup", "Private_Dirty:");
    output_of("stop", service);
    sleep(SETTLE);
    println!("{ping} {hit} {miss} {add} {first_list} {list} {changed_list} {start_up} {memory}");
}
