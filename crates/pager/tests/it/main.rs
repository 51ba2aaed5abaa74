//! `pager` through its public API.

mod banks;
mod buffers;
mod c;
mod checked;
mod damage;
mod fit;
mod joining;
mod model;
mod parking;
mod reports;
mod resize;
mod shared;
mod steps;
mod support;
mod tiered;
