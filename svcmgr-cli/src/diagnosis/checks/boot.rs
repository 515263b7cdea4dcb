//! How a boot has ended, and harm whose cause the log does not show. We do not debug kernels or
//! mounts, so these quote the log's own reason and stop.

use super::finding::{Finding, Problem};
use super::loads::PolicyNotLoaded;
use super::starts::or_remove_it;
use super::table::Kind;
use crate::diagnosis::facts::ServiceFacts;
use crate::diagnosis::fixes::Fix;
use crate::diagnosis::log::{Boot, Ending, Step};
use crate::terminal::words::counted;

const SHOW_INITS_LINES: &str =
    "read init's last lines before this one; if there are none, boot with printk.devkmsg=on and a higher loglevel";

fn what_init_said(step: &Step) -> Option<String> {
    let said = step.init_said.as_ref()?;
    Some(format!("; before that init logged, on line {}: {}", said.line, said.text))
}

struct KernelPanic<'a> {
    panic: &'a Step,
    oops: Option<&'a Step>,
}

impl KernelPanic<'_> {
    fn has_init_died(&self) -> bool {
        self.panic.detail.contains("kill init")
    }
}

impl Problem for KernelPanic<'_> {
    fn kind(&self) -> Kind {
        Kind::KernelPanic
    }

    fn message(&self) -> String {
        let before =
            self.oops.map(|oops| format!(", after line {}: {}", oops.quote.line, oops.detail));
        let before = before.or(what_init_said(self.panic).filter(|_| self.has_init_died()));
        format!("the kernel panicked: {}{}", self.panic.detail, before.unwrap_or_default())
    }

    fn fix(&self) -> Option<Fix> {
        self.has_init_died().then(|| Fix::advice(SHOW_INITS_LINES))
    }
}

struct KernelFault<'a>(&'a Step);

impl Problem for KernelFault<'_> {
    fn kind(&self) -> Kind {
        Kind::KernelFault
    }

    fn message(&self) -> String {
        format!("the log ends at a fault of the kernel: {}", self.0.detail)
    }
}

/// With the words for init's line before, if this one gives no reason.
struct InitFailed<'a>(&'a Step, Option<String>);

impl Problem for InitFailed<'_> {
    fn kind(&self) -> Kind {
        Kind::InitFailed
    }

    fn message(&self) -> String {
        format!("init gave up: {}{}", self.0.detail, self.1.as_deref().unwrap_or_default())
    }
}

/// The service is `critical`, or has `reboot_on_failure`.
struct RebootedForService<'a>(&'a Step);

impl Problem for RebootedForService<'_> {
    fn kind(&self) -> Kind {
        Kind::RebootedForService
    }

    fn message(&self) -> String {
        match (self.0.service.as_str(), self.0.detail.as_str()) {
            ("", _) => "init rebooted the device because a service failed".into(),
            (service, "") => format!("init rebooted the device because {service} failed"),
            (service, exits) => {
                format!("init rebooted the device because {service} exited {exits}")
            }
        }
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("read that service's own lines before this one"))
    }
}

struct Rebooted<'a>(&'a Step);

impl Problem for Rebooted<'_> {
    fn kind(&self) -> Kind {
        Kind::Rebooted
    }

    fn message(&self) -> String {
        match self.0.detail.as_str() {
            "" => "the device rebooted by itself, and gave no reason".into(),
            reason => {
                format!("the device rebooted by itself, with the reason or target '{reason}'")
            }
        }
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice(SHOW_INITS_LINES))
    }
}

/// The hardware's watchdog, or a person, resets a device with no word in its log.
struct Reset;

impl Problem for Reset {
    fn kind(&self) -> Kind {
        Kind::Reset
    }

    fn message(&self) -> String {
        "the device restarted before its boot had completed, and the log gives no reason".into()
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice(
            "read the last lines before this one, and the bootloader's reason for the reset",
        ))
    }
}

/// None for an ending that is no harm.
pub fn ending(ending: &Ending) -> Option<Finding> {
    let (finding, quote) = match ending {
        Ending::Cut | Ending::Shutdown => return None,
        Ending::InitFailed(step) => (Finding::new(InitFailed(step, None)), &step.quote),
        Ending::InitGaveUp(step) => {
            (Finding::new(InitFailed(step, what_init_said(step))), &step.quote)
        }
        Ending::NoPolicy(quote) => (Finding::new(PolicyNotLoaded), quote),
        Ending::ServiceFailed(step) => (Finding::new(RebootedForService(step)), &step.quote),
        Ending::Panic { panic, oops } => {
            (Finding::new(KernelPanic { panic, oops: oops.as_ref() }), &panic.quote)
        }
        Ending::Oops(step) => (Finding::new(KernelFault(step)), &step.quote),
        Ending::Rebooted(step) => (Finding::new(Rebooted(step)), &step.quote),
        Ending::Reset(quote) => (Finding::new(Reset), quote),
    };
    Some(finding.quoting(Some(quote)))
}

struct Stalled {
    seconds: u64,
}

impl Problem for Stalled {
    fn kind(&self) -> Kind {
        Kind::Stalled
    }

    fn message(&self) -> String {
        format!("the boot came no further in the {} seconds or so after this line, and the log does not show why", self.seconds)
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("collect both `adb logcat -b all -d` and dmesg, and give each with --log"))
    }
}

pub fn stalled(boot: &Boot) -> Option<Finding> {
    let (quote, seconds) = boot.last_stage.as_ref()?;
    Some(Finding::new(Stalled { seconds: *seconds }).quoting(Some(quote)))
}

/// A client waits for the name to the log's end or its own, and no link is known to be broken.
struct Blocked<'a>(&'a ServiceFacts<'a>);

impl Problem for Blocked<'_> {
    fn kind(&self) -> Kind {
        Kind::Blocked
    }

    fn message(&self) -> String {
        let times = counted(self.0.wait.map_or(0, |wait| wait.count), "time");
        format!(
            "{} is awaited in vain ({times}), and the log does not show why it is missing",
            self.0.name
        )
    }

    fn fix(&self) -> Option<Fix> {
        if self.0.is_a_manager() {
            return Some(Fix::advice("run `svcmgr doctor` there, or collect dmesg, where a manager and init say why it stops"));
        }
        let image = if self.0.image().is_none() { ", and --root with the image" } else { "" };
        let removal = or_remove_it(self.0);
        Some(Fix::Advice(format!(
            "see that its server is installed and starts{removal}; dmesg and logcat from the boot's start may tell more{image}"
        )))
    }
}

pub fn blocked(facts: &ServiceFacts) -> Finding {
    Finding::new(Blocked(facts)).quoting(facts.wait.map(|wait| &wait.first))
}
