//! Puts the configuration into effect.
