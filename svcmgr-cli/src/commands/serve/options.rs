//! The command line of `serve`.

use super::replies::{Failure, Reply};
use crate::commands::interface_options::InterfaceOptions;
use crate::commands::level::Level;

const EXAMPLES: &str = "\
Examples:
  svcmgr serve demo
  svcmgr serve android.hardware.light.ILights/default --aidl hardware/interfaces/light \\
      --reply 'getLights=[{\"id\": 1, \"type\": \"BACKLIGHT\"}]' --fail setLightState=UNSUPPORTED_OPERATION";

/// Register a service for tests, and serve it until this command is killed
///
/// By default the service answers every call with the call's own arguments. With --aidl or
/// --interface it stands in for a real service: it prints each call, and answers as that interface
/// does.
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The names to register the service under
    #[arg(required = true, value_name = "NAME")]
    pub(super) names: Vec<String>,
    /// Let isolated processes find the service
    #[arg(long)]
    pub(super) allow_isolated: bool,
    /// Register the service with this dump priority
    #[arg(long, value_enum, ignore_case = true, value_name = "LEVEL", default_value = "default")]
    pub(super) priority: Level,
    /// Stand in for this interface. The default is the one in a HAL's name, or the only one that
    /// --aidl has
    #[arg(long, value_name = "PACKAGE.IName")]
    pub(super) interface: Option<String>,
    /// Stand in for this version of the interface. The default is the one that the image's manifest
    /// declares, or else the newest
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..1 << 31))]
    pub(super) interface_version: Option<u32>,
    /// Make METHOD return VALUE, which is written as for `call`. METHOD:ARGUMENT sets an `out`
    /// argument. IName.METHOD is a method of an object that the service returns. It may be repeated
    #[arg(long, value_name = "METHOD=VALUE")]
    pub(super) reply: Vec<Reply>,
    /// Make METHOD fail with an exception, such as ILLEGAL_ARGUMENT, or with an error number of the
    /// service's own. It may be repeated
    #[arg(long, value_name = "METHOD=ERROR[:MESSAGE]")]
    pub(super) fail: Vec<Failure>,
    #[command(flatten)]
    pub(super) interfaces: InterfaceOptions,
}

impl Arguments {
    /// `SVCMGR_AIDL` alone leaves it an echo.
    pub(super) fn is_for_a_stand_in(&self) -> bool {
        let has_answers = !self.reply.is_empty() || !self.fail.is_empty();
        let names_an_interface = self.interface.is_some() || self.interface_version.is_some();
        InterfaceOptions::names_files() || names_an_interface || has_answers
    }
}
