use super::{LayerId, Parent};
use crate::{
    color::{Color, ColorMatrix},
    geometry::{Affine, RectF, Size},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shadow {
    /// The shadow fades out from this far inside its edge to this far outside.
    pub radius: f64,
    pub offset: (f64, f64),
    pub color: Color,
}

macro_rules! style {
    ($($(#[$doc:meta])* $property:ident: $kind:ty,)+) => {
        /// What a script or a rule has set on a layer. It outranks the layer's owner and the shell.
        #[derive(Clone, Debug, Default, PartialEq)]
        pub struct Style {
            $($(#[$doc])* pub $property: Option<$kind>,)+
        }

        /// A change to a [`Style`]: `Some(None)` unsets a property.
        #[derive(Clone, Debug, Default, PartialEq)]
        pub struct Restyle {
            $(pub $property: Option<Option<$kind>>,)+
        }

        impl Style {
            pub const NONE: Self = Self { $($property: None,)+ };

            /// These properties, and those of `weaker` where they are not set.
            pub fn or(&self, weaker: &Self) -> Self {
                Self { $($property: self.$property.or(weaker.$property),)+ }
            }

            pub fn apply(&mut self, change: &Restyle) {
                $(self.$property = change.$property.unwrap_or(self.$property);)+
            }
        }

        impl Restyle {
            /// Becomes the equal of this change followed by `later`.
            pub fn merge(&mut self, later: &Self) {
                $(self.$property = later.$property.or(self.$property);)+
            }
        }

        impl From<&Style> for Restyle {
            fn from(style: &Style) -> Self {
                Self { $($property: Some(style.$property),)+ }
            }
        }
    };
}

style! {
    /// Where the layer's anchor lies in its parent.
    position: (f64, f64),
    /// The scene leaves a client's surface as it is; its program is asked.
    size: Size,
    /// The crop is measured from the anchor.
    crop: RectF,
    /// The matrix is applied about the anchor.
    matrix: Affine,
    z: i32,
    /// The layer is stacked as a child of this other one, and in all else stays a child of its parent.
    relative_to: LayerId,
    parent: Parent,
    visible: bool,
    alpha: f64,
    corner_radius: f64,
    shadow: Shadow,
    /// The blur's radius, which is two standard deviations.
    blur: f64,
    color_matrix: ColorMatrix,
    secure: bool,
    input: bool,
}
