//! Runs the example of the workspace's README.
#![cfg_attr(doctest, doc = include_str!("../../../README.md"))]
