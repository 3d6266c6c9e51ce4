// SPDX-License-Identifier: MPL-2.0

//! AMF messages, such as cue points, as structures for the bus.

use std::collections::HashSet;

use glib::SendValue;
use gst::prelude::*;

use super::tags::until_nul;
use crate::format::amf::{CuePoint, Message, Value};
use crate::format::media::time::Nanos;

/// GLib keeps every field name for the life of the process, so a stream gets only so many.
const MAX_FIELD_NAMES: usize = 4096;
const MAX_FIELD_NAME_LEN: usize = 256;

#[derive(Debug, Default)]
pub(super) struct ScriptConverter {
    field_names: HashSet<String>,
}

impl ScriptConverter {
    pub fn cue_point(&mut self, cue: CuePoint, time: Nanos) -> gst::Structure {
        gst::Structure::builder("flash-cue-point")
            .field("name", until_nul(cue.name()))
            .field("type", until_nul(cue.kind()))
            .field("time", gst::ClockTime::from(time))
            .field("parameters", self.structure("parameters", cue.parameters()))
            .build()
    }

    pub fn script(&mut self, message: &Message, time: Nanos) -> gst::Structure {
        let mut fields = gst::Structure::builder("flash-script")
            .field("name", until_nul(&message.name))
            .field("time", gst::ClockTime::from(time))
            .build();
        fields.set_value("arguments", self.array(&message.arguments));
        fields
    }

    fn structure(&mut self, name: &str, object: &Value) -> gst::Structure {
        let mut fields = gst::Structure::new_empty(name);
        for (key, value) in object.members() {
            let key = until_nul(key);
            let fits = (1..=MAX_FIELD_NAME_LEN).contains(&key.len())
                && self.field_names.len() < MAX_FIELD_NAMES;
            if self.field_names.contains(key) || fits && self.field_names.insert(key.to_owned()) {
                fields.set_value(key, self.value(value));
            }
        }
        fields
    }

    fn value(&mut self, value: &Value) -> SendValue {
        match value {
            Value::Boolean(flag) => flag.to_send_value(),
            Value::Number(number) | Value::Date(number) => number.to_send_value(),
            Value::String(text) | Value::Xml(text) => until_nul(text).to_send_value(),
            Value::Object(_) | Value::TypedObject(..) | Value::EcmaArray(_) => {
                SendValue::from_owned(self.structure("object", value))
            }
            Value::Array(items) => self.array(items),
            Value::Bytes(bytes) => gst::Buffer::from_slice(bytes.clone()).to_send_value(),
            Value::Dictionary(pairs) => {
                mixed_array(pairs.iter().map(|(key, value)| self.array([key, value])))
            }
            Value::Undefined | Value::Null => None::<&str>.to_send_value(),
        }
    }

    fn array<'a>(&mut self, items: impl IntoIterator<Item = &'a Value>) -> SendValue {
        mixed_array(items.into_iter().map(|item| self.value(item)))
    }
}

/// Makes a `GstValueArray` whose items may differ in type. Appending to one refuses such items,
/// but converting a `GValueArray`, as `gst_structure_set_array` does, keeps them.
fn mixed_array(items: impl Iterator<Item = SendValue>) -> SendValue {
    let array = glib::ValueArray::from_values(items.map(Into::into));
    let array = glib::Value::from(array).transform::<gst::Array>();
    // SAFETY: an array of values that may be sent to another thread may be sent too.
    unsafe { array.expect("GStreamer converts arrays").into_send_value() }
}
