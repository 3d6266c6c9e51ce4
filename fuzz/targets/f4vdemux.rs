// SPDX-License-Identifier: MPL-2.0

#![no_main]

flashmedia_fuzz::target!(F4VDEMUX);
