// Calls one export of a module, and prints the bytes of its linear memory. A failed check traps.
import { readFileSync } from "node:fs";

const [path, name] = process.argv.slice(2);
const { instance } = await WebAssembly.instantiate(readFileSync(path));
instance.exports[name]();
console.log(String(instance.exports.memory.buffer.byteLength));
