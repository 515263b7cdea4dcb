//! Asks `svcmgr`, which reads the policy and the programs' symbols, who serves a name.

use anyhow::{ensure, Context, Result};
use serde_json::Value;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

const GONE: &str = "svcmgr does not answer; it must come from the same build as binder-shim";

#[derive(Debug)]
pub struct Servers {
    svcmgr: Child,
    answers: BufReader<ChildStdout>,
}

impl Servers {
    pub fn start(svcmgr: &Path) -> Result<Servers> {
        let mut command = Command::new(svcmgr);
        command.arg("servers").stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut svcmgr = command.spawn().context("cannot run svcmgr")?;
        let answers = BufReader::new(svcmgr.stdout.take().context(GONE)?);
        Ok(Servers { svcmgr, answers })
    }

    /// The names of the services, the likeliest first.
    pub fn of_name(&mut self, name: &str) -> Result<Vec<String>> {
        serde_json::from_value(self.ask("name", name)?).context(GONE)
    }

    pub fn domain_of(&mut self, service: &str) -> Result<Option<String>> {
        serde_json::from_value(self.ask("service", service)?).context(GONE)
    }

    fn ask(&mut self, kind: &str, name: &str) -> Result<Value> {
        let is_plain = name.len() <= 1024 && !name.contains(char::is_control);
        ensure!(is_plain, "no service can have such a name");
        let questions = self.svcmgr.stdin.as_mut().context(GONE)?;
        writeln!(questions, "{kind} {name}").context(GONE)?;
        let mut line = String::new();
        self.answers.read_line(&mut line).context(GONE)?;
        serde_json::from_str(&line).context(GONE)
    }
}
