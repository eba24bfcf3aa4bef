//! A component that knows nothing of wfhost, with a function over every kind of WIT value.
#![cfg(target_family = "wasm")]

wit_bindgen::generate!();

use exports::tests::typed::handles;
use exports::tests::typed::kinds::{self, Everything, Shape};

struct Typed;

impl Guest for Typed {
    fn greet(first_name: String) -> String {
        format!("Hello, {first_name}")
    }

    fn spin() {
        while std::hint::black_box(true) {}
    }
}

impl kinds::Guest for Typed {
    fn mirror(value: Everything) -> Everything {
        value
    }

    fn halve(n: u32, _note: Option<String>) -> Result<u32, Shape> {
        if n % 2 == 0 { Ok(n / 2) } else { Err(Shape::Box((n, 2))) }
    }
}

impl handles::Guest for Typed {
    type Counter = Self;
}

impl handles::GuestCounter for Typed {
    fn new() -> Self {
        Self
    }
}

export!(Typed);
