//! The commands by which gdb attaches with the symbols of the program and its libraries.

use super::program::Program;
use crate::machine::Machine;
use binder_ipc::monitor::EXEC_DIRECTORY;
use binder_ipc::Escaped;
use std::net::SocketAddr;

const SCRIPT: &str = "/dev/.shim/attach.gdb";
const REGISTERS: &str = "/dev/.shim/registers.xml";
/// Gdb would warn of each section that Android's compressed symbols lack, in hundreds of lines.
const WITHOUT_WARNINGS: &str = "grep -v gnu_debugdata";

/// `root` is how gdb reaches our root directory. Returns the script's path in that.
pub fn write(root: &str, program: &Program, address: SocketAddr) -> std::io::Result<&'static str> {
    let path = program.real_path.to_string_lossy().replace('\\', r"\\").replace('"', "\\\"");
    let mut lines = vec![
        format!("set sysroot {root}"),
        format!("set solib-search-path {root}{EXEC_DIRECTORY}"),
        format!("pipe file \"{root}{}\" | {WITHOUT_WARNINGS}", Escaped::line(&path)),
    ];
    if program.machine == Machine::X86_64 {
        std::fs::write(REGISTERS, x86_64_registers())?;
        lines.push(format!("set tdesc filename {root}{REGISTERS}"));
    }
    lines.push(format!("pipe target remote {address} | {WITHOUT_WARNINGS}"));
    // At the program's entry its libraries are loaded.
    lines.push("tbreak _start".into());
    lines.push(format!("pipe continue | {WITHOUT_WARNINGS}"));
    std::fs::write(SCRIPT, lines.join("\n") + "\n").map(|()| SCRIPT)
}

/// QEMU's registers, in its order. Gdb looks for libraries only if there is an `orig_rax`, which
/// older QEMUs lack. So `cr2`, which no program uses, has that name here.
fn x86_64_registers() -> String {
    const ORIG_RAX: &str = "orig_rax";
    const GROUPS: [(&str, u32, &str); 10] = [
        ("rax rbx rcx rdx rsi rdi", 64, "int64"),
        ("rbp rsp", 64, "data_ptr"),
        ("r8 r9 r10 r11 r12 r13 r14 r15", 64, "int64"),
        ("rip", 64, "code_ptr"),
        ("eflags cs ss ds es fs gs", 32, "int32"),
        ("fs_base gs_base k_gs_base cr0 orig_rax cr3 cr4 cr8 efer", 64, "int64"),
        ("st0 st1 st2 st3 st4 st5 st6 st7", 80, "i387_ext"),
        ("fctrl fstat ftag fiseg fioff foseg fooff fop", 32, "int32"),
        (
            "xmm0 xmm1 xmm2 xmm3 xmm4 xmm5 xmm6 xmm7 xmm8 xmm9 xmm10 xmm11 xmm12 xmm13 xmm14 xmm15",
            128,
            "uint128",
        ),
        ("mxcsr", 32, "int32"),
    ];
    let all = GROUPS
        .iter()
        .flat_map(|(names, bits, kind)| names.split(' ').map(move |it| (it, bits, kind)));
    let [mut core, mut linux] = [String::new(), String::new()];
    for (number, (name, bits, kind)) in all.enumerate() {
        let feature = if name == ORIG_RAX { &mut linux } else { &mut core };
        *feature +=
            &format!(r#"<reg name="{name}" bitsize="{bits}" type="{kind}" regnum="{number}"/>"#);
    }
    format!(
        r#"<target><architecture>i386:x86-64</architecture>
<feature name="org.gnu.gdb.i386.core">{core}</feature>
<feature name="org.gnu.gdb.i386.linux">{linux}</feature></target>"#
    )
}
