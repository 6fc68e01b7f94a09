use std::path::{self, Path};

use serde_json::{Map, Value, json};

/// A layer's name or its id. A window's name is its app id.
#[derive(Clone, Debug)]
pub struct LayerName(Value);

impl From<&str> for LayerName {
    fn from(name: &str) -> Self {
        Self(name.into())
    }
}

impl From<u64> for LayerName {
    fn from(id: u64) -> Self {
        Self(id.into())
    }
}

/// A colour, whose alpha is not premultiplied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Color(u32);

impl Color {
    /// From `0xRRGGBB`.
    pub const fn rgb(rgb: u32) -> Self {
        Self(rgb << 8 | 0xff)
    }

    /// From `0xRRGGBBAA`.
    pub const fn rgba(rgba: u32) -> Self {
        Self(rgba)
    }

    fn to_json(self) -> Value {
        format!("#{:08x}", self.0).into()
    }
}

/// What [`Change::unset`] can take back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Property {
    Position,
    Size,
    Crop,
    Matrix,
    Z,
    RelativeTo,
    /// The stack and the display too.
    Parent,
    Visible,
    Alpha,
    CornerRadius,
    Shadow,
    Blur,
    ColorMatrix,
    Secure,
    Input,
}

/// What a transaction does to one layer.
#[derive(Clone, Debug)]
#[must_use]
pub struct Change(Map<String, Value>);

/// JSON would write NaN as `null`, which unsets. As text, it is refused by name.
fn number(value: f64) -> Value {
    if value.is_finite() { value.into() } else { value.to_string().into() }
}

fn numbers(values: &[f64]) -> Value {
    values.iter().copied().map(number).collect()
}

impl Change {
    fn set(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.0.insert(key.into(), value.into());
        self
    }

    /// Changes a layer that is there.
    pub fn layer(layer: impl Into<LayerName>) -> Self {
        Self(Map::new()).set("layer", layer.into().0)
    }

    /// Makes a layer. Unless it is given something to show, it is a container.
    pub fn create(name: &str) -> Self {
        Self(Map::new()).set("create", name)
    }

    /// Removes a created layer, and those inside it.
    pub fn remove(layer: impl Into<LayerName>) -> Self {
        Self(Map::new()).set("remove", layer.into().0)
    }

    /// Fills a created layer with a colour.
    pub fn color(self, color: Color) -> Self {
        self.set("color", color.to_json())
    }

    /// Shows a PNG or a JPEG in a created layer.
    pub fn image(self, file: impl AsRef<Path>) -> Self {
        self.set("image", path::absolute(&file).unwrap_or_else(|_| file.as_ref().into()).to_string_lossy())
    }

    /// Shows another layer and its children in a created layer.
    pub fn mirror(self, layer: impl Into<LayerName>) -> Self {
        self.set("mirror", layer.into().0)
    }

    /// Shows a display in a created layer.
    pub fn mirror_display(self, display: &str) -> Self {
        self.set("mirror_display", display)
    }

    /// Sets the position of its top left corner, in its parent.
    pub fn position(self, x: f64, y: f64) -> Self {
        self.set("position", numbers(&[x, y]))
    }

    /// A window's program is asked for this size, and the transaction waits a little for its answer.
    pub fn size(self, width: u32, height: u32) -> Self {
        self.set("size", [width, height])
    }

    /// Shows only this part of the layer and its children.
    pub fn crop(self, x: f64, y: f64, width: f64, height: f64) -> Self {
        self.set("crop", numbers(&[x, y, width, height]))
    }

    /// An affine transform about its top left corner, in the order of CSS's `matrix()`.
    pub fn matrix(self, matrix: [f64; 6]) -> Self {
        self.set("matrix", numbers(&matrix))
    }

    /// Sets its z-order. Higher is nearer the viewer, and below zero is behind the parent.
    pub fn z(self, z: i32) -> Self {
        self.set("z", z)
    }

    /// Stacks it as if it were a child of that layer.
    pub fn relative_to(self, layer: impl Into<LayerName>) -> Self {
        self.set("relative_to", layer.into().0)
    }

    /// Puts it inside another layer.
    pub fn parent(self, layer: impl Into<LayerName>) -> Self {
        self.set("parent", layer.into().0)
    }

    /// Puts it at the root of a layer stack.
    pub fn stack(self, stack: u32) -> Self {
        self.set("stack", stack)
    }

    /// Puts it at the root of the stack that a display shows.
    pub fn display(self, display: &str) -> Self {
        self.set("display", display)
    }

    /// Hides or shows it and its children.
    pub fn visible(self, visible: bool) -> Self {
        self.set("visible", visible)
    }

    /// Sets its opacity, from 0 to 1.
    pub fn alpha(self, alpha: f64) -> Self {
        self.set("alpha", number(alpha))
    }

    /// Rounds it, and cuts its children to match.
    pub fn corner_radius(self, radius: f64) -> Self {
        self.set("corner_radius", number(radius))
    }

    /// A shadow that fades out over `radius` on each side of its edge.
    pub fn shadow(self, radius: f64, offset: (f64, f64), color: Color) -> Self {
        self.set("shadow", json!({"radius": number(radius), "offset": numbers(&[offset.0, offset.1]), "color": color.to_json()}))
    }

    /// Blurs what is behind it.
    pub fn blur(self, radius: f64) -> Self {
        self.set("blur", number(radius))
    }

    /// A row each for red, green and blue: its shares of the three, and a constant.
    pub fn color_matrix(self, rows: [[f64; 4]; 3]) -> Self {
        self.set("color_matrix", numbers(rows.as_flattened()))
    }

    /// Makes it black in every screenshot, capture and blur, and on displays that are not secure.
    pub fn secure(self, secure: bool) -> Self {
        self.set("secure", secure)
    }

    /// Whether it takes input, or lets it through to what is behind.
    pub fn input(self, input: bool) -> Self {
        self.set("input", input)
    }

    /// Hands a property back to the layer's program, the shell and the rules.
    pub fn unset(self, property: Property) -> Self {
        self.set(json!(property).as_str().unwrap_or_default(), Value::Null)
    }
}

/// Changes that reach the screen in one frame, or not at all.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Transaction {
    changes: Vec<Change>,
    present_at_ns: Option<i64>,
    wait: bool,
}

impl Transaction {
    /// A transaction that changes nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a change. It may name layers that earlier ones create.
    pub fn with(mut self, change: Change) -> Self {
        self.changes.push(change);
        self
    }

    /// Shows it on the first vblank at or after this time.
    pub fn present_at(self, nanoseconds: i64) -> Self {
        Self { present_at_ns: Some(nanoseconds), ..self }
    }

    /// Has the answer wait until it is on screen, and say when that was.
    pub fn wait(self) -> Self {
        Self { wait: true, ..self }
    }

    pub(super) fn to_request(&self) -> Value {
        let changes: Vec<_> = self.changes.iter().map(|change| &change.0).collect();
        json!({"command": "apply", "changes": changes, "present_at_ns": self.present_at_ns, "wait": self.wait})
    }
}

impl FromIterator<Change> for Transaction {
    fn from_iter<I: IntoIterator<Item = Change>>(changes: I) -> Self {
        Self { changes: changes.into_iter().collect(), ..Self::default() }
    }
}
