//! Compiles the echo service's interface with rsbinder's own AIDL compiler.

fn main() {
    println!("cargo::rerun-if-changed=aidl");
    #[cfg(feature = "extras")]
    {
        let builder = rsbinder_aidl::Builder::new().include_dir("aidl");
        let builder = builder.source("aidl/test/echo/IEcho.aidl").version(2).hash("none");
        builder.output("echo.rs").set_async_support(false).generate().unwrap();
    }
}
