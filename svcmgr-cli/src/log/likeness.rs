//! Which program a service's name suggests, where nothing states it.

/// AOSP's services whose names do not suggest their programs.
const KNOWN_SERVERS: [(&str, &str); 12] = [
    ("media.audio_flinger", "audioserver"),
    ("media.audio_policy", "audioserver"),
    ("media.camera", "cameraserver"),
    ("media.player", "mediaserver"),
    ("media.extractor", "mediaextractor"),
    ("media.metrics", "mediametrics"),
    ("SurfaceFlingerAIDL", "surfaceflinger"),
    ("apexservice", "apexd"),
    ("activity", "zygote"),
    ("package", "zygote"),
    ("package_native", "zygote"),
    ("window", "zygote"),
];

/// `package::IFoo`, by which `hwservice_contexts` knows `package@1.0::IFoo/default`.
pub fn hidl_interface(name: &str) -> Option<String> {
    let (package, rest) = name.split_once("::")?;
    Some(format!("{}::{}", package.split('@').next()?, rest.split('/').next()?))
}

/// The package of a HAL's name.
pub fn package(name: &str) -> Option<&str> {
    match name.split_once("::") {
        Some((package, _)) => package.split('@').next(),
        None => Some(name.split_once('/')?.0.rsplit_once('.')?.0),
    }
}

/// The word by which the name's server is likely to be known.
pub fn keyword(name: &str) -> String {
    let known = KNOWN_SERVERS.iter().find(|(service, _)| *service == name).map(|it| it.1);
    let words = package(name).unwrap_or(name).rsplit('.');
    let word = known.or(words
        .into_iter()
        .find(|it| !["service", "provider", "core", "aidl", "hal"].contains(it)));
    word.unwrap_or(name).to_lowercase()
}

/// The words of a program's, a service's or a domain's name, each also without a daemon's ending.
pub fn words(actor: &str) -> Vec<String> {
    let own_name = actor.rsplit('/').next().unwrap_or(actor).to_lowercase();
    let mut words = vec![own_name.clone()];
    for word in own_name.split(|c: char| !c.is_ascii_alphanumeric()).take(32) {
        let stems = ["d", "server", "service", "hal"].map(|ending| word.strip_suffix(ending));
        words.extend(stems.into_iter().flatten().chain([word]).map(String::from));
        // As in hwcomposer.
        words.extend(word.strip_prefix("hw").map(String::from));
    }
    words.extend(own_name.split(['.', '@', '-']).take(32).map(String::from));
    words.retain(|word| word.len() > 1);
    words.sort();
    words.dedup();
    words
}

/// Whether `actor`, a program, one of init's services or a domain, is named as the server of `name` would be.
pub fn looks_like_server(actor: &str, name: &str) -> bool {
    let keyword = keyword(name);
    if !words(actor).contains(&keyword) {
        return false;
    }
    let own_name = actor.rsplit('/').next().unwrap_or(actor);
    let Some(package) = package(name) else {
        // A HAL is not the server of the framework's service of the same word.
        return !own_name.contains(['.', '@']) && !own_name.starts_with("hal_") || own_name == name;
    };
    // `android.hardware.power.stats-service` does not serve `android.hardware.power`.
    match own_name.strip_prefix(package).and_then(|rest| rest.strip_prefix('.')) {
        Some(rest) => rest.starts_with("service"),
        None => own_name.starts_with(package) || !own_name.starts_with("android."),
    }
}

#[cfg(test)]
mod tests {
    use super::looks_like_server;

    #[test]
    fn a_name_suggests_its_server_and_not_its_neighbours() {
        const POWER: &str = "android.hardware.power.IPower/default";
        for (actor, name, is_like) in [
            ("/vendor/bin/hw/android.hardware.power-service.example", POWER, true),
            ("vendor.power-default", POWER, true),
            ("hal_power_default", POWER, true),
            ("/vendor/bin/hw/android.hardware.power.stats-service", POWER, false),
            ("/vendor/bin/hw/fand", "example.fan@1.0::IFan/default", true),
            (
                "vendor.hwcomposer-2-1",
                "android.hardware.graphics.composer@2.1::IComposer/default",
                true,
            ),
            ("/system/bin/surfaceflinger", "SurfaceFlinger", true),
            ("hal_power_default", "power", false),
            ("audioserver", "media.audio_flinger", true),
        ] {
            assert_eq!(looks_like_server(actor, name), is_like, "{actor} and {name}");
        }
    }
}
