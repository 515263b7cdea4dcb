//! Asks the kernel's policy whether a domain may have a file.

use anyhow::{bail, ensure, Context, Result};
use std::fs::File;
use std::io::{Read, Write};

const SELINUXFS: &str = "/sys/fs/selinux";
/// In the flags of an answer.
const PERMISSIVE_DOMAIN: u32 = 1;

fn ask(file: &str, question: &str) -> Result<String> {
    let mut file = File::options().read(true).write(true).open(format!("{SELINUXFS}/{file}"))?;
    file.write_all(question.as_bytes())?;
    let mut answer = String::new();
    file.read_to_string(&mut answer)?;
    Ok(answer)
}

fn number(file: &str) -> Result<u32> {
    Ok(std::fs::read_to_string(format!("{SELINUXFS}/{file}"))?.trim().parse()?)
}

/// Whether there is a policy to ask about this label. Off Android, the policy must define it too.
pub fn knows(context: &str) -> bool {
    // The kernel splits a question at white space.
    let is_a_word = !context.is_empty() && context.bytes().all(|byte| byte.is_ascii_graphic());
    let has_policy = || number("class/file/index").is_ok();
    is_a_word && has_policy() && (cfg!(target_os = "android") || ask("context", context).is_ok())
}

pub fn ensure_allowed(context: &str, file: &File, permissions: &[&str]) -> Result<()> {
    let (label, denied) = denied(context, file, permissions).context("SELinux cannot be asked")?;
    ensure!(denied.is_empty(), "SELinux does not let {context} {} {label}", denied.join(" or "));
    Ok(())
}

/// The file's label, and those of the permissions that the kernel would deny.
fn denied<'a>(context: &str, file: &File, wanted: &[&'a str]) -> Result<(String, Vec<&'a str>)> {
    let mut label = [0; 1024];
    let length = rustix::fs::fgetxattr(file, "security.selinux", &mut label)?;
    let label = String::from_utf8_lossy(&label[..length]).trim_end_matches('\0').to_owned();
    let answer = ask("access", &format!("{context} {label} {} 0", number("class/file/index")?))?;
    let [allowed, _, _, _, _, flags] = Vec::from_iter(answer.split(' '))[..] else {
        bail!("its answer does not have six fields");
    };
    let [allowed, flags] = [u32::from_str_radix(allowed, 16)?, u32::from_str_radix(flags, 16)?];
    let is_enforced = flags & PERMISSIVE_DOMAIN == 0 && number("enforce").ok() != Some(0);
    let mut denied = Vec::new();
    for &permission in wanted.iter().filter(|_| is_enforced) {
        let bit = number(&format!("class/file/perms/{permission}"))?.wrapping_sub(1);
        denied.extend((allowed.checked_shr(bit).unwrap_or(0) & 1 == 0).then_some(permission));
    }
    Ok((label, denied))
}
