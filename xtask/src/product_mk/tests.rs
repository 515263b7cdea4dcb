//! GNU make plays the tree, in AOSP's order: the version, the product, the board, Soong's variables.

use crate::host;
use crate::processor::Processor;
use crate::target::Target;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::process::Command;
use tempfile::TempDir;

const REL_14: &str = "PLATFORM_SDK_VERSION := 34\nPLATFORM_VERSION_CODENAME := REL";
const ARM64: &str = "TARGET_ARCH := arm64";

struct Tree(TempDir);

impl Tree {
    fn with(target: &Target) -> Tree {
        let tree = Tree(tempfile::tempdir().unwrap());
        let directory = tree.0.path().join("vendor/ours");
        host::write(&directory.join("Android.bp"), "").unwrap();
        super::write(target, &directory).unwrap();
        tree
    }

    fn for_release(release: &str) -> Tree {
        Tree::with(&Target::system(release.parse().unwrap(), Processor::Arm64))
    }

    /// Returns the value of `shown`, or the error.
    fn build(&self, version: &str, board: &str, shown: &str) -> Result<String, String> {
        let text = format!(
            "{version}\nTARGET_COPY_OUT_SYSTEM_EXT := SYSTEM_EXT\nLOCAL_PATH := vendor/ours\n\
             include vendor/ours/product.mk vendor/ours/product.mk\nLOCAL_PATH := elsewhere\n\
             {board}\nsoong := $(BOARD_SEPOLICY_M4DEFS) $(foreach space,$(SOONG_CONFIG_NAMESPACES),\
             $(foreach key,$(SOONG_CONFIG_$(space)),$(SOONG_CONFIG_$(space)_$(key))))\n\
             all: ; @echo {shown}"
        );
        host::write(&self.0.path().join("Makefile"), text).unwrap();
        let mut make = Command::new("make");
        make.env_clear().envs(std::env::vars().filter(|(name, _)| name == "PATH"));
        let output = make.current_dir(self.0.path()).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap().trim().to_string();
        output.status.success().then(|| text(output.stdout)).ok_or_else(|| text(output.stderr))
    }

    /// Expects the build to stop, and the command in its message to mend that. Returns the command.
    fn remedy(&self, version: &str, board: &str) -> String {
        let error = self.build(version, board, "").unwrap_err();
        let command = error.split('"').nth(1).unwrap();
        let variables = BTreeMap::from_iter(command.split(' ').filter_map(|it| it.split_once('=')));
        let directory = self.0.path().canonicalize().unwrap().join("vendor/ours");
        assert_eq!(variables["OUT"], directory.to_str().unwrap());
        let target = Target::chosen(&|name| variables.get(name).map(OsString::from)).unwrap();
        assert_eq!(Tree::with(&target).build(version, board, ""), Ok("".into()));
        command.split(" OUT=").next().unwrap().into()
    }
}

#[test]
fn the_right_tree_gets_the_namespace_svcmgr_and_the_policy_once() {
    let shown = "$(sort $(PRODUCT_SOONG_NAMESPACES) $(PRODUCT_PACKAGES_DEBUG)) $(soong) \
        $(SYSTEM_EXT_PRIVATE_SEPOLICY_DIRS) $(sort $(PRODUCT_ARTIFACT_PATH_REQUIREMENT_ALLOWED_LIST))";
    let tree = Tree::for_release("14");
    let said = tree.build(REL_14, ARM64, shown).unwrap();
    assert_eq!(said, "svcmgr vendor/ours vendor/ours/sepolicy/private SYSTEM_EXT/%");
    let user = format!("{REL_14}\nTARGET_BUILD_VARIANT := user");
    assert_eq!(tree.build(&user, ARM64, shown).unwrap(), "svcmgr vendor/ours");
}

#[test]
fn another_release_stops_with_the_command_that_mends_it() {
    for (sdk, codename, variables) in [
        ("27", "REL", "RELEASE=8.1"),
        ("32", "REL", "RELEASE=12L"),
        ("35", "REL", "RELEASE=15"),
        ("34", "VanillaIceCream", "RELEASE=15"),
        ("34", "Dango", "RELEASE=14 PREVIEW=Dango"),
        ("99", "Dango", "RELEASE=17 PREVIEW=Dango"),
        ("99", "REL", "RELEASE=17 PREVIEW=99"),
    ] {
        let version =
            format!("PLATFORM_SDK_VERSION := {sdk}\nPLATFORM_VERSION_CODENAME := {codename}");
        let command = Tree::for_release("14").remedy(&version, ARM64);
        assert_eq!(command, format!("make android {variables} ARCH=arm64"));
    }
    let unknown = Tree::for_release("14").build("", ARM64, "").unwrap_err();
    assert!(unknown.contains("sets no PLATFORM_SDK_VERSION"), "{unknown}");
}

#[test]
fn another_processor_stops_whichever_variable_the_board_overwrites() {
    for overwritten in ["", "BOARD_SEPOLICY_M4DEFS := a=b", "SOONG_CONFIG_NAMESPACES := theirs"] {
        let board = format!("{overwritten}\nTARGET_ARCH := x86_64");
        let command = Tree::for_release("14").remedy(REL_14, &board);
        assert_eq!(command, "make android RELEASE=14 ARCH=x86_64");
    }
    let recovery = Target::recovery("14".parse().unwrap(), Processor::Arm).unwrap();
    let command = Tree::with(&recovery).remedy(REL_14, ARM64);
    assert_eq!(command, "make android RELEASE=14 ARCH=arm64 RECOVERY=yes");
}

#[test]
fn a_board_that_drops_the_policy_stops() {
    for (release, sdk, variable) in [
        ("11", 30, "BOARD_PLAT_PRIVATE_SEPOLICY_DIR"),
        ("14", 34, "SYSTEM_EXT_PRIVATE_SEPOLICY_DIRS"),
    ] {
        let tree = Tree::for_release(release);
        let version = format!("PLATFORM_SDK_VERSION := {sdk}");
        let error = tree.build(&version, &format!("{variable} := theirs"), "").unwrap_err();
        assert!(error.contains(&format!("overwrites {variable}")), "{error}");
        let said =
            tree.build(&version, &format!("{variable} += theirs"), &format!("$({variable})"));
        assert_eq!(said.unwrap(), "vendor/ours/sepolicy/private theirs");
    }
}

#[test]
fn a_nested_or_partial_copy_stops() {
    let tree = Tree::for_release("14");
    host::write(&tree.0.path().join("vendor/ours/android/product.mk"), "").unwrap();
    let error = tree.build(REL_14, ARM64, "").unwrap_err();
    assert!(error.contains("vendor/ours/android/ was copied into vendor/ours"), "{error}");
    std::fs::remove_file(tree.0.path().join("vendor/ours/Android.bp")).unwrap();
    assert!(tree.build(REL_14, ARM64, "").unwrap_err().contains("Copy the whole directory"));
}
