-- Tables, strings, closures, coroutines, the compiler, the collector and C's files.
local text = {}
for line = 1, 4000 do
  text[line] = ("word%d "):format(line % 97):rep(1 + line % 5)
end

local file = assert(io.tmpfile())
file:write(table.concat(text, "\n"))
file:seek("set")
local words = coroutine.wrap(function()
  for line in file:lines() do
    for word in line:gmatch("%w+") do coroutine.yield(word) end
  end
end)

local counts, names, total = {}, {}, 0
for word in words do counts[word] = (counts[word] or 0) + 1 end
file:close()
for name in pairs(counts) do names[#names + 1] = name end
table.sort(names)
for _, name in ipairs(names) do
  total = total + load("return " .. counts[name])()
end
assert(#names == 97 and names[1] == "word0")

-- A full heap is an error that the script survives.
local fits, message = pcall(function()
  local hoard = {}
  while true do hoard[#hoard + 1] = ("x"):rep(1000 + #hoard) end
end)
assert(not fits and message == "not enough memory")
collectgarbage()
assert(#("y"):rep(500000) == 500000)

return total
