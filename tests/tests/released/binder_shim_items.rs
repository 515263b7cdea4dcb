use super::*;
use ::binder_shim::*;

fn since_a346f8e() {
    let _: ExitCode = main();
}
