use super::*;
use crate::Image;
use binder_ipc::dialect::{Dialect, Partition};
use binder_ipc::Release;
use std::fs;
use std::path::Path;

const VENDOR: &str = "vendor/etc/vintf/manifest.xml";
const SYSTEM: &str = "system/etc/vintf/manifest.xml";

struct Tree(tempfile::TempDir);

impl Tree {
    fn new() -> Tree {
        Tree(tempfile::tempdir().unwrap())
    }

    fn write(&self, path: &str, text: &str) -> &Tree {
        let path = self.0.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
        self
    }

    fn device(&self, path: &str, hals: &str) -> &Tree {
        self.write(path, &format!("<manifest version='8.0' type='device'>\n{hals}</manifest>"))
    }

    fn framework(&self, path: &str, hals: &str) -> &Tree {
        self.write(path, &format!("<manifest version='8.0' type='framework'>\n{hals}</manifest>"))
    }

    fn load_as(
        &self,
        release: Release,
        partition: Partition,
        set: &[(&str, &str)],
    ) -> Declarations {
        let lines = set.iter().map(|(name, value)| format!("{name}={value}\n"));
        self.write("system/build.prop", &lines.collect::<String>());
        Declarations::load(self.0.path(), Dialect { release, partition })
    }

    fn load(&self, release: Release) -> Declarations {
        self.load_as(release, Partition::System, &[])
    }
}

fn hal(package: &str, attributes: &str, body: &str) -> String {
    format!("<hal format='aidl' {attributes}><name>{package}</name>{body}</hal>\n")
}

fn plain(package: &str) -> String {
    hal(package, "", "<fqname>I/d</fqname>")
}

fn names(declarations: &Declarations) -> String {
    let names = declarations.instances().iter().map(|instance| instance.name.as_str());
    names.collect::<Vec<_>>().join(" ")
}

#[test]
fn both_spellings_declare_and_hidl_does_not() {
    let tree = Tree::new();
    let hals = [
        hal("a.b", "", "<version>3</version><fqname>IFoo/x/0</fqname>"),
        hal(
            "c",
            "",
            "<interface><name>IBar</name><instance>z</instance><instance>y</instance></interface>",
        ),
        "<hal><name>h</name><fqname>@1.0::IOld/default</fqname></hal>".into(),
        "<hal format='native'><name>mapper</name><fqname>@5.0/minigbm</fqname></hal>".into(),
    ];
    tree.device(VENDOR, &hals.concat());
    assert_eq!(names(&tree.load(Release::V13)), "a.b.IFoo/x/0 c.IBar/z c.IBar/y");
    let declarations = tree.load(Release::V16);
    assert_eq!(declarations.names_of_interface("c.IBar"), ["c.IBar/y", "c.IBar/z"]);
    assert_eq!(declarations.names_of_interface("mapper"), ["mapper/minigbm"]);
}

#[test]
fn files_merge_in_order_and_overrides_remove_the_package() {
    let tree = Tree::new();
    tree.device("vendor/etc/vintf/manifest/any.name", &plain("fragment"));
    tree.device("vendor/manifest.xml", &plain("old"));
    assert_eq!(names(&tree.load(Release::V16)), "old.I/d");

    tree.device(VENDOR, &[plain("gone"), plain("kept"), plain("swapped")].concat());
    tree.device("odm/etc/manifest.xml", &hal("gone", "override='true'", ""));
    tree.device(
        "odm/etc/vintf/manifest/x.xml",
        &hal("swapped", "override='true'", "<fqname>J/e</fqname>"),
    );
    assert_eq!(names(&tree.load(Release::V16)), "fragment.I/d kept.I/d swapped.J/e");

    tree.device("vendor/etc/vintf/manifest_pro.xml", &plain("sku"));
    let sku =
        tree.load_as(Release::V16, Partition::System, &[("ro.boot.product.vendor.sku", "pro")]);
    assert_eq!(names(&sku), "fragment.I/d sku.I/d swapped.J/e");
}

#[test]
fn framework_entries_follow_the_device_level() {
    let tree = Tree::new();
    let leveled = |package, level| hal(package, level, "<fqname>I/d</fqname>");
    tree.framework(SYSTEM, &leveled("max", "max-level='7'"));
    tree.framework("system_ext/etc/vintf/manifest/a.xml", &leveled("min", "min-level='8'"));
    assert_eq!(names(&tree.load(Release::V16)), "max.I/d");
    for (level, expected) in [(7, "max.I/d"), (202404, "min.I/d")] {
        tree.write(
            VENDOR,
            &format!("<manifest version='1.0' type='device' target-level='{level}'/>"),
        );
        assert_eq!(names(&tree.load(Release::V16)), expected);
    }
    assert_eq!(names(&tree.load(Release::V11)), "max.I/d min.I/d");
}

#[test]
fn each_manifest_decides_its_own_attributes() {
    let tree = Tree::new();
    let entry = |n: u16| {
        let body = format!(
            "<fqname>I/d</fqname><accessor>via{n}</accessor>\
             <transport ip='10.0.0.{n}' port='{n}'>inet</transport>"
        );
        hal("p", &format!("updatable-via-apex='apex{n}'"), &body)
    };
    let vm = hal("vm", "exclusive-to='virtual-machine'", "<fqname>I/d</fqname>");
    tree.device(VENDOR, &(entry(1) + &vm)).framework(SYSTEM, &entry(2));
    let declarations = tree.load(Release::V16);
    assert_eq!(declarations.updatable_via_apex("p.I/d"), Some("apex1"));
    assert_eq!(declarations.connection("p.I/d"), Some(("10.0.0.2".into(), 2)));
    assert_eq!(declarations.accessor("p.I/d"), Some("via2"));
    assert_eq!(declarations.names_of_interface("p.I"), ["p.I/d", "p.I/d"]);
    assert_eq!(declarations.find("vm.I/d"), None);
    assert!(tree.load(Release::V15Qpr1).find("vm.I/d").is_some());
}

#[test]
fn active_apexes_add_to_their_partition_s_manifest() {
    let tree = Tree::new();
    tree.device(VENDOR, "").framework(SYSTEM, "");
    let list = "<apex-info-list>
        <apex-info moduleName='v' isActive='true' preinstalledModulePath='/vendor/apex/v.apex'/>
        <apex-info moduleName='s' isActive='true' partition='SYSTEM_EXT'/>
        <apex-info moduleName='off' isActive='false' partition='VENDOR'/></apex-info-list>";
    tree.write("apex/apex-info-list.xml", list).write("bootstrap-apex/apex-info-list.xml", list);
    let opted_out = hal("w", "updatable-via-apex=''", "<fqname>I/d</fqname>");
    tree.device("apex/v/etc/vintf/m.xml", &(plain("v") + &opted_out));
    tree.framework("apex/s/etc/vintf/m.xml", &plain("s"));
    tree.device("apex/off/etc/vintf/m.xml", &plain("off"));
    tree.device("bootstrap-apex/v/etc/vintf/m.xml", &plain("early"));
    assert_eq!(names(&tree.load(Release::V13)), "");
    assert_eq!(names(&tree.load(Release::V14)), "v.I/d w.I/d");
    assert_eq!(names(&tree.load(Release::V16)), "v.I/d w.I/d s.I/d");
    assert_eq!(tree.load(Release::V16).names_updatable_via("v"), ["v.I/d"]);
    let booting = tree.load_as(Release::V16, Partition::System, &[("apex.all.ready", "false")]);
    assert_eq!(names(&booting), "early.I/d");
    assert!(booting.names_updatable_via("v").is_empty());
}

#[test]
fn recovery_takes_either_type() {
    let tree = Tree::new();
    tree.framework(SYSTEM, &plain("a")).device("system/etc/vintf/manifest/b.xml", &plain("b"));
    assert_eq!(names(&tree.load_as(Release::V16, Partition::Recovery, &[])), "a.I/d b.I/d");
}

#[test]
fn a_bad_file_voids_its_own_manifest_and_names_its_line() {
    let wrap = |body: &str| format!("\n<manifest version='1.0' type='device'>\n{body}</manifest>");
    for (text, line, message) in [
        (wrap("<hal>\n</hall>"), 4, "</hall> closes the <hal> of line 3"),
        (wrap(&plain("base")), 3, "base.I/d is already declared at"),
        (wrap(&hal("p", "", "\n<fqname>IFoo</fqname>")), 4, "IFoo/default"),
        (wrap(&hal("", "", "<fqname>I/d</fqname>")), 3, "needs a <name>"),
        (wrap(&hal("p", "", "<transport ip='::1'>inet</transport>")), 3, "needs an ip and a port"),
        (wrap(&hal("p", "", "<accessor>a</accessor><accessor>b</accessor>")), 3, "at most one"),
        (wrap(&"<a>".repeat(999)), 3, "nested too deeply"),
        (wrap("").replace("device", "framework"), 2, "its type differs"),
        (wrap("").replace("1.0", "10.0"), 2, "newer than 9.0"),
        (wrap("<!-- open"), 3, "never closed"),
        (wrap("<hal a='1' a='2'/>"), 3, "given twice"),
        (wrap("<hal format=aidl/>"), 3, "needs a value in quotes"),
        (wrap("") + "\nstray", 4, "there is text after the last tag"),
        (wrap("<hal format='AIDL'/>").replace("1.0", "9.0"), 3, "is not understood"),
        ("<\0m\0".into(), 1, "NUL byte"),
        ("<compatibility-matrix/>".into(), 1, "one <manifest>"),
    ] {
        let tree = Tree::new();
        tree.device(VENDOR, &plain("base")).framework(SYSTEM, &plain("other"));
        let declarations =
            tree.write("vendor/etc/vintf/manifest/bad.xml", &text).load(Release::V16);
        assert_eq!(names(&declarations), "other.I/d");
        let [error] = declarations.errors() else { panic!("{:?}", declarations.errors()) };
        assert!(error.file.ends_with("bad.xml") && error.message.contains(message), "{error}");
        assert_eq!(error.line, Some(line), "{error}");
    }
}

#[test]
fn the_way_a_file_was_saved_changes_nothing() {
    let clean = "<?xml version='1.0' encoding='utf-8'?>\n<manifest version='1.0' type='device'>\n\
                 <hal format='aidl'><name>p</name><fqname>I/d</fqname></hal></manifest>\n";
    let wide = format!("\u{feff}{}", clean.replace("utf-8", "utf-16"));
    for bytes in [
        format!("\u{feff}{}", clean.replace('\n', "\r\n")).into_bytes(),
        wide.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        clean.replace("utf-8", "windows-1252").into_bytes(),
        clean.replace(">p<", ">\n\t<!-- <name>q</name> -->p <").into_bytes(),
        clean.replace("<hal ", &format!("<!-- {} --><hal ", plain("q"))).into_bytes(),
    ] {
        let declarations = Declarations::from_bytes(Path::new("f"), &bytes, Release::V16);
        assert_eq!((&*names(&declarations), declarations.errors()), ("p.I/d", &[][..]));
    }
}

#[test]
fn what_tinyxml2_takes_is_taken() {
    let body = plain("p");
    let wrap = |body: &str| format!("<manifest version='1.0' type='device'>{body}</manifest>");
    let clean = wrap(&body);
    for text in [
        format!("<!-- ---- made with gen --all ---- -->{clean}"),
        format!("<!-- licence -->\n# note\n{clean}"),
        format!("<!DOCTYPE manifest>{clean}<other/>"),
        format!("{clean}{}", wrap(&plain("second"))),
        format!("{clean}</manifest> whatever <"),
        format!("{clean}\0 padding"),
        wrap(&format!("<!-- <hal> <!-- old --> R&D &nbsp; &#; \u{1} ]]> {body}")),
        wrap(&format!("< x:y a = '<&'b=\"\"></x:y ><é/>{body}")),
        wrap(&body.replace(">p<", "><![CDATA[p]]><").replace("I/d", "&#73;&#x2f;d<!-- -->x")),
    ] {
        let declarations = Declarations::from_bytes(Path::new("f"), text.as_bytes(), Release::V16);
        assert_eq!((&*names(&declarations), declarations.errors()), ("p.I/d", &[][..]), "{text}");
    }
}

#[test]
fn what_libvintf_passes_over_is_a_warning() {
    let instance = "<fqname>I/d</fqname>";
    let inet = format!("{instance}<transport ip='::1' port='70000'>inet</transport>");
    for (release, text, expected) in [
        (Release::V16, hal("p", "override='yes'", instance), "base.I/d p.I/d"),
        (Release::V16, hal("p", "max-level='S'", instance), "base.I/d p.I/d"),
        (Release::V16, hal("p", "", &inet), "base.I/d p.I/d"),
        (Release::V16, plain("p").replace("aidl", "AIDL"), "base.I/d"),
        (Release::V13, hal("p", "", "<interface><instance>d</instance></interface>"), "base.I/d"),
    ] {
        let tree = Tree::new();
        let declarations = tree.device(VENDOR, &(plain("base") + &text)).load(release);
        assert_eq!((&*names(&declarations), declarations.errors()), (expected, &[][..]), "{text}");
        assert_eq!(declarations.warnings().len(), 1, "{text}");
    }
}

#[test]
fn a_half_written_apex_list_voids_nothing() {
    let tree = Tree::new();
    tree.device(VENDOR, &plain("base")).write("apex/apex-info-list.xml", "<apex-info-list><ap");
    let declarations = tree.load(Release::V16);
    assert_eq!((&*names(&declarations), declarations.warnings().len()), ("base.I/d", 1));
}

#[test]
fn the_system_s_own_manifest_shows_how_new_a_schema_may_be() {
    let tree = Tree::new();
    let newer = |side| format!("<manifest version='10.0' type='{side}'>{}</manifest>", plain(side));
    tree.write(VENDOR, &newer("device")).write(SYSTEM, &newer("framework"));
    assert_eq!(names(&tree.load(Release::V16)), "device.I/d framework.I/d");
}

#[test]
fn what_only_stock_rejects_is_an_objection() {
    use Release::*;
    let hidl = |attributes: &str, body: &str| {
        format!("<hal {attributes}><name>h</name><transport>hwbinder</transport>{body}</hal>")
    };
    let old_style = |version: &str, instance: &str| {
        let interface =
            format!("<interface><name>I</name><instance>{instance}</instance></interface>");
        hidl("", &format!("<version>{version}</version>{interface}"))
    };
    let new_style =
        |attributes, version| hidl(attributes, &format!("<fqname>@{version}::I/d</fqname>"));
    let aidl = |body: &str| hal("p", "", &format!("<fqname>I/d</fqname>{body}"));
    let two_in_a_package = aidl("") + &hal("p", "", "<fqname>J/d</fqname>");
    for (release, schema, hals, expected) in [
        (V11, "1.0", old_style("1.0", "a") + &old_style("1.4", "b"), "major version 1"),
        (V14, "1.0", old_style("1.0", "a") + &old_style("1.4", "b"), ""),
        (V13, "1.0", old_style("1.0", "a") + &old_style("2.0", "a"), ""),
        (V14, "7.0", new_style("", "1.0") + &new_style("", "1.1"), "already declared"),
        (V14, "5.0", new_style("", "1.0") + &new_style("", "1.1"), ""),
        (V14, "7.0", new_style("", "1.0") + &new_style("override='true'", "1.1"), ""),
        (V11, "1.0", two_in_a_package.clone(), "one <hal>"),
        (V12, "1.0", two_in_a_package, ""),
        (V13, "6.0", aidl(""), "newer than 5.0"),
        (V14, "1.0", aidl("").replace("format='aidl'", ""), "format=\"aidl\""),
        (V13, "5.0", aidl("<transport>hwbinder</transport>"), "takes no <transport>"),
        (V13, "4.0", aidl("<transport>hwbinder</transport>"), ""),
        (V12, "1.0", aidl("<version>1.0</version>"), "whole number"),
        (V12, "1.0", old_style("1", "a"), "like 1.0"),
        (V14, "6.0", hal("p", "", ""), "no instance"),
        (V14, "6.0", hal("p", "override='true'", ""), ""),
        (V12, "1.0", hidl("", "<fqname>I/d</fqname>"), "@1.0::IFoo/default"),
        (V12, "1.0", old_style("1.0", "a").replace("hwbinder", "passthrough"), "arch"),
    ] {
        let tree = Tree::new();
        tree.write(
            VENDOR,
            &format!("<manifest version='{schema}' type='device'>{hals}</manifest>"),
        );
        assert_eq!(tree.load(release).errors(), []);
        let dialect = Dialect { release, partition: Partition::System };
        match &objections(&Image::at(tree.0.path()), dialect)[..] {
            [] => assert_eq!(expected, "", "{hals}"),
            [only] => assert!(only.message.contains(expected) && !expected.is_empty(), "{only}"),
            several => panic!("{several:?}"),
        }
    }
}
