//! Reading files again at SIGHUP. That can wait for a directory server or a compiler, so it has a
//! thread of its own, and the loop only picks up the result.

use android_image::FileError;
use nix::sys::signal::{SigSet, Signal};
use std::sync::{Arc, Mutex};

/// A value from a file, and the place where a newer one may be waiting.
#[derive(Debug)]
pub struct Reloaded<T> {
    value: T,
    serial: u32,
    fresh: Arc<Mutex<Option<T>>>,
    failure: Arc<Mutex<Option<String>>>,
}

impl<T> Reloaded<T> {
    pub fn value(&self) -> &T {
        &self.value
    }

    /// Why the last reload failed, if it did.
    pub fn failure(&self) -> Option<String> {
        self.failure.lock().ok()?.clone()
    }

    /// Takes up a newer value, and returns how many there have been.
    pub fn refresh(&mut self) -> u32 {
        let fresh = self.fresh.lock().map(|mut slot| slot.take());
        if let Ok(Some(fresh)) = fresh {
            self.value = fresh;
            self.serial = self.serial.wrapping_add(1);
        }
        self.serial
    }
}

#[derive(Default)]
pub struct Reloader {
    jobs: Vec<Box<dyn Fn() + Send>>,
}

impl Reloader {
    /// Loads `what` now, and again at each SIGHUP.
    pub fn keep<T: Send + 'static>(
        &mut self,
        what: &'static str,
        load: impl Fn() -> Result<T, FileError> + Send + 'static,
    ) -> Result<Reloaded<T>, FileError> {
        // One that comes early waits for the thread. Blocking a valid signal cannot fail.
        let _ = hangup().thread_block();
        let reloaded =
            Reloaded { value: load()?, serial: 0, fresh: Arc::default(), failure: Arc::default() };
        let (slot, failure) = (reloaded.fresh.clone(), reloaded.failure.clone());
        self.jobs.push(Box::new(move || {
            let loaded = load();
            let _ =
                failure.lock().map(|mut it| *it = loaded.as_ref().err().map(ToString::to_string));
            match loaded {
                Ok(value) => {
                    // Whatever was never picked up is freed after the lock.
                    let _stale = slot.lock().map(|mut slot| slot.replace(value));
                    log::info!("reloaded the {what}");
                }
                Err(error) => log::error!("keeping the old {what}: {error}"),
            }
        }));
        Ok(reloaded)
    }

    pub fn start(self) -> std::io::Result<()> {
        if self.jobs.is_empty() {
            // With nothing to reload, the signal must still not end the daemon.
            return Ok(hangup().thread_block()?);
        }
        let listen = move || {
            while hangup().wait().is_ok() {
                self.jobs.iter().for_each(|job| job());
            }
        };
        std::thread::Builder::new().spawn(listen).map(drop)
    }
}

fn hangup() -> SigSet {
    SigSet::from(Signal::SIGHUP)
}
