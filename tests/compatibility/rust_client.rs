//! The library's public items. Most of this is checked by compiling it.

use std::{
    collections::BTreeMap,
    fmt::Debug,
    panic::{RefUnwindSafe, UnwindSafe},
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use serde::{Serialize, de::DeserializeOwned};
use serde_json::json;
use vkflinger::client::{
    Applied, Change, Client, Color, Error, Layer, LayerName, Property, Transaction, Vsync,
};

use crate::{open_window, start, support::picture::RED};

const _: fn() -> ExitCode = vkflinger::main;

const _: fn() -> Result<Client, Error> = Client::connect;
const _: fn(PathBuf) -> Result<Client, Error> = Client::connect_to;
const _: fn(&mut Client, &Transaction) -> Result<Applied, Error> = Client::apply;
const _: fn(&mut Client) -> Result<Vec<Layer>, Error> = Client::layers;
const _: fn(&mut Client, &str, Duration) -> Result<(), Error> = Client::wait_for_window;
const _: fn(&mut Client, Option<&str>) -> Result<Vsync, Error> = Client::next_vsync;

const _: fn() -> Transaction = Transaction::new;
const _: fn(Transaction, Change) -> Transaction = Transaction::with;
const _: fn(Transaction, i64) -> Transaction = Transaction::present_at;
const _: fn(Transaction) -> Transaction = Transaction::wait;

const _: [fn(u32) -> Color; 2] = [Color::rgb, Color::rgba];
const _: [Color; 2] = [Color::rgb(0), Color::rgba(0)];

const _: fn(&str) -> Change = Change::create;
const _: [fn(LayerName) -> Change; 2] = [Change::layer, Change::remove];
const _: [fn(Change, LayerName) -> Change; 3] = [Change::mirror, Change::relative_to, Change::parent];
const _: [fn(Change, &str) -> Change; 2] = [Change::mirror_display, Change::display];
const _: [fn(Change, bool) -> Change; 3] = [Change::visible, Change::secure, Change::input];
const _: [fn(Change, f64) -> Change; 3] = [Change::alpha, Change::corner_radius, Change::blur];
const _: fn(Change, Color) -> Change = Change::color;
const _: fn(Change, PathBuf) -> Change = Change::image;
const _: fn(Change, f64, f64) -> Change = Change::position;
const _: fn(Change, u32, u32) -> Change = Change::size;
const _: fn(Change, f64, f64, f64, f64) -> Change = Change::crop;
const _: fn(Change, [f64; 6]) -> Change = Change::matrix;
const _: fn(Change, i32) -> Change = Change::z;
const _: fn(Change, u32) -> Change = Change::stack;
const _: fn(Change, f64, (f64, f64), Color) -> Change = Change::shadow;
const _: fn(Change, [[f64; 4]; 3]) -> Change = Change::color_matrix;
const _: fn(Change, Property) -> Change = Change::unset;

fn _generic_parameters(path: impl AsRef<Path> + Copy, layer: impl Into<LayerName> + Copy) {
    let _ = Client::connect_to(path);
    let _ = Change::layer(layer).image(path).mirror(layer).relative_to(layer).parent(layer);
    let _ = Change::remove(layer);
}

fn _fields(layer: Layer, applied: Applied, vsync: Vsync) {
    let _: (u64, Option<u64>, u32) = (layer.id, layer.parent, layer.stack);
    let _: [String; 2] = [layer.name, layer.kind];
    let _: [[i32; 2]; 2] = [layer.position, layer.size];
    let _: (i32, Option<i32>, f64) = (layer.z, layer.pid, layer.alpha);
    let _: [bool; 4] = [layer.shown, layer.focused, layer.visible, layer.secure];
    let _: [Option<String>; 3] = [layer.app_id, layer.title, applied.display];
    let _: BTreeMap<String, u64> = applied.layers;
    let _: [Option<i64>; 2] = [applied.presented_ns, applied.counter];
    let _: [i64; 4] = [vsync.timestamp_ns, vsync.counter, vsync.deadline_ns, vsync.expected_present_ns];
}

/// Compiles only if the type has these traits, and the automatic ones.
macro_rules! implements {
    ($type:ty: $($traits:tt)*) => {
        const _: () = {
            const fn check<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static + $($traits)*>() {}
            check::<$type>();
        };
    };
}

implements!(Client: Sized);
implements!(Error: std::error::Error);
implements!(Transaction: Clone + Debug + Default + FromIterator<Change>);
implements!(Change: Clone + Debug);
implements!(LayerName: Clone + Debug + From<u64> + for<'a> From<&'a str>);
implements!(Color: Copy + Debug + Eq);
implements!(Property: Copy + Debug + Eq + Serialize);
implements!(Layer: Debug + PartialEq + Serialize + DeserializeOwned);
implements!(Applied: Debug + Serialize + DeserializeOwned);
implements!(Vsync: Debug + Serialize + DeserializeOwned);

const PROPERTIES: [(Property, &str); 15] = [
    (Property::Position, "position"),
    (Property::Size, "size"),
    (Property::Crop, "crop"),
    (Property::Matrix, "matrix"),
    (Property::Z, "z"),
    (Property::RelativeTo, "relative_to"),
    (Property::Parent, "parent"),
    (Property::Visible, "visible"),
    (Property::Alpha, "alpha"),
    (Property::CornerRadius, "corner_radius"),
    (Property::Shadow, "shadow"),
    (Property::Blur, "blur"),
    (Property::ColorMatrix, "color_matrix"),
    (Property::Secure, "secure"),
    (Property::Input, "input"),
];

#[test]
fn each_property_is_serialized_as_its_key() {
    for (property, key) in PROPERTIES {
        assert_eq!(json!(property), key);
    }
}

#[test]
fn the_client_sets_and_unsets_properties() {
    let compositor = start();
    let mut program = compositor.client();
    let _window = open_window(&mut program, "app", (40, 30), RED);
    let mut client = Client::connect_to(&compositor.socket).unwrap();
    client.wait_for_window("app", Duration::from_secs(60)).unwrap();
    let before = client.layers().unwrap();

    let due = client.next_vsync(Some("HEADLESS-1")).unwrap().expected_present_ns;
    let change = Change::layer("app").position(1.0, 2.0).z(3).alpha(0.5).secure(true);
    let applied = client.apply(&Transaction::new().with(change).present_at(due).wait()).unwrap();
    assert!(applied.presented_ns >= Some(due), "{applied:?}");
    let layer = client.layers().unwrap().remove(0);
    assert_eq!((layer.position, layer.z, layer.alpha, layer.secure), ([1, 2], 3, 0.5, true));

    let unset = PROPERTIES.map(|(property, _)| Change::layer(layer.id).unset(property));
    client.apply(&Transaction::from_iter(unset).wait()).unwrap();
    assert_eq!(client.layers().unwrap(), before);

    let error = client.apply(&Transaction::new().with(Change::remove("absent"))).unwrap_err();
    assert!(error.to_string().contains("absent"), "{error}");
}
