//! Compiles Lua, unchanged.

fn main() {
    let mut build = lua_src::Build::new();
    let lua = build.opt_level("0").debug(false).build(lua_src::Lua54);
    lua.print_cargo_metadata();
}
