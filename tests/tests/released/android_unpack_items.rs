use super::*;
use ::android_unpack::*;

fn since_59ffa43() {
    let _: anyhow::Result<Option<Vec<u8>>> = apex_manifest(a::<&Path>());
    let _: anyhow::Result<Unpacked> = unpack_apex(a::<&Path>(), a::<&str>(), a::<Contents>());
    let _: anyhow::Result<PathBuf> = cache_directory();
    let _: Cow<str> = without_cache_paths(a::<&str>());
    let _: PathBuf = a::<Unpacked>().root;
    let _: Vec<String> = a::<Unpacked>().notes;
    implements!(Unpacked: Debug + Send + Sync);
    let (Contents::Configuration | Contents::Programs) = a::<Contents>();
    let _: bool = Contents::enters(a::<Contents>(), a::<&Path>());
    let _: bool = Contents::keeps(a::<Contents>(), a::<&Path>());
    implements!(Contents: Copy + Debug + Default + Ord + Send + Sync);
    let _: bool = is_packed(a::<&Path>());
    let _: anyhow::Result<Unpacked> = unpack(a::<&Path>(), a::<Contents>());
}
