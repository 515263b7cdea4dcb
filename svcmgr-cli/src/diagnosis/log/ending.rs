//! How a boot has ended.

use super::clock::Moment;
use super::incident::Quote;
use super::meaning::End;
use std::collections::BTreeMap;

/// A reboot's reason with one of these tells of a failure, whoever has asked for it.
const FAILURES: [&str; 9] =
    ["fail", "missing", "rescue", "corrupt", "watchdog", "panic", "thermal", "crash", "timeout"];
/// The reasons that Android gives to a reboot that a person or an update wanted.
const WISHES: [&str; 7] = ["userrequested", "shell", "adb", "ota", "update", "reset", "shutdown"];

/// A failure that ends a boot does so within this many seconds.
const LAST_SECONDS: u64 = 10;

/// A line that tells of a step towards the end.
#[derive(Clone, Debug)]
pub struct Step {
    /// The service that it blames, if any.
    pub service: String,
    pub detail: String,
    pub quote: Quote,
    /// Init's last line before it in the kernel's log, which says why if init is giving up.
    pub init_said: Option<Quote>,
    pub(super) at: Moment,
}

#[derive(Clone, Debug)]
pub enum Ending {
    /// The log stops.
    Cut,
    /// As someone has asked.
    Shutdown,
    InitFailed(Step),
    /// Init cannot load the SELinux policy.
    NoPolicy(Quote),
    ServiceFailed(Step),
    Panic {
        panic: Step,
        oops: Option<Step>,
    },
    /// The log stops at a fault of the kernel, and the line of its panic is lost.
    Oops(Step),
    InitGaveUp(Step),
    /// For a failure, or with no one asking. The detail is the reason.
    Rebooted(Step),
    /// A new boot begins at this line, and nothing says why.
    Reset(Quote),
}

impl Ending {
    pub fn is_harm(&self) -> bool {
        !matches!(self, Ending::Cut | Ending::Shutdown)
    }
}

/// The first line of each step.
#[derive(Debug, Default)]
pub(super) struct Steps(BTreeMap<End, Step>);

fn has_word(step: &Step, words: &[&str]) -> bool {
    let reason = step.detail.to_lowercase();
    words.iter().any(|word| reason.contains(word))
}

impl Steps {
    pub fn add(&mut self, end: End, step: Step) {
        // A boot may live through some failures, and then the last ones count.
        let may_be_outlived = [End::Oops, End::InitFailed].contains(&end) && !self.has_panic();
        match self.0.get(&end) {
            Some(known) if !may_be_outlived || step.at.is_within(LAST_SECONDS, known.at) => {}
            _ => _ = self.0.insert(end, step),
        }
    }

    pub fn has_panic(&self) -> bool {
        self.0.contains_key(&End::Panic)
    }

    /// If the boot goes on, the line of a panic was only a report on an earlier boot.
    pub fn go_on(&mut self, now: Moment) {
        self.0.retain(|&end, step| end != End::Panic || now.seconds_since(step.at) == 0);
    }

    /// `is_in_first_stage`: init's second stage never ran. `is_booting`: nobody would reboot it yet.
    pub fn ending(mut self, end: Moment, is_in_first_stage: bool, is_booting: bool) -> Ending {
        let is_last = |step: &Step| end.is_within(LAST_SECONDS, step.at);
        let mut take = |end| self.0.remove(&end);
        if let Some(step) = take(End::InitFailed).filter(|it| is_in_first_stage && is_last(it)) {
            return Ending::InitFailed(step);
        }
        if let Some(step) = take(End::ServiceFailed) {
            return Ending::ServiceFailed(step);
        }
        if let Some(panic) = take(End::Panic) {
            return Ending::Panic { panic, oops: take(End::Oops) };
        }
        if let Some(oops) = take(End::Oops).filter(is_last) {
            return Ending::Oops(oops);
        }
        if let Some(step) = take(End::InitGaveUp) {
            return Ending::InitGaveUp(step);
        }
        let (request, reboot) = (take(End::Requested), take(End::Reboot));
        if let Some(step) = request.iter().chain(&reboot).find(|it| has_word(it, &FAILURES)) {
            return Ending::Rebooted(step.clone());
        }
        match (request, reboot) {
            (None, Some(step)) if is_booting && !has_word(&step, &WISHES) => Ending::Rebooted(step),
            (None, None) if take(End::PowerOff).is_none() => Ending::Cut,
            _ => Ending::Shutdown,
        }
    }
}
