//! Write wfhost activities as plain Rust functions. Build the crate as a `cdylib` for `wasm32-wasip2`.
//!
//! ```
//! use wfhost_sdk::{Result, activity, plugin};
//!
//! /// Counts the words in a file.
//! #[activity]
//! fn count(path: String) -> Result<usize> {
//!     Ok(std::fs::read_to_string(path)?.split_whitespace().count())
//! }
//!
//! plugin!(count);
//! # fn main() {}
//! ```
//!
//! On any other target, [`state`] and [`step`] reach a stand-in that [`testing`] sets up, so `cargo test` just works.

mod activity;
#[cfg(all(feature = "arena", any(test, target_family = "wasm")))]
mod arena;
mod error;
pub mod state;
pub mod step;

#[cfg(not(target_family = "wasm"))]
pub mod testing;
#[cfg(target_family = "wasm")]
#[doc(hidden)]
pub mod wasm;

#[doc(hidden)]
pub use activity::{Activity, Signature, with_json};
pub use error::{Error, Result};
pub use serde_json::{self, Value, json};
#[cfg(not(target_family = "wasm"))]
use testing::host;
#[cfg(target_family = "wasm")]
use wasm::host;
pub use wfhost_sdk_macros::activity;
pub use {schemars, serde};

/// Exports the listed [`activity`] functions as the crate's plugin. Call it once.
#[macro_export]
macro_rules! plugin {
    ($($activity:ty),+ $(,)?) => {
        // Keeps the functions in use where nothing is exported.
        const _: &[fn(&str) -> $crate::Result<::std::string::String>] = &[$(<$activity as $crate::Activity>::run),+];

        #[cfg(target_family = "wasm")]
        const _: () = {
            use $crate::wasm::exports::wfhost::activity::activities::{Guest, Signature, Stop};

            struct __Plugin;

            impl Guest for __Plugin {
                fn describe() -> ::std::vec::Vec<Signature> {
                    ::std::vec![$($crate::wasm::describe::<$activity>()),+]
                }

                fn run(name: ::std::string::String, input: ::std::string::String) -> ::std::result::Result<::std::string::String, Stop> {
                    $(if name == <$activity as $crate::Activity>::NAME {
                        return <$activity as $crate::Activity>::run(&input).map_err($crate::wasm::stop);
                    })+
                    ::std::result::Result::Err($crate::wasm::stop($crate::Error::new("invalid-input", ::std::format!("there is no activity `{name}`"))))
                }
            }

            $crate::wasm::export!(__Plugin with_types_in $crate::wasm);
        };
    };
}
