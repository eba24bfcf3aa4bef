-- For wrk with one thread. Arguments: COUNT STATUS PATTERN BODY...
-- Posts the bodies in turn until COUNT answers have had that status and matched that Lua pattern, or one has not.

local ffi = require("ffi")
ffi.cdef("int getpid(void); int kill(int pid, int signal);")
local SIGINT = 2

local worker, count, right_status, pattern
local requests, sent = {}, 0
-- Globals, since `done` runs in another Lua state and can read nothing else.
answers, wrong = 0, nil

function setup(thread)
  worker = thread
end

function init(args)
  count, right_status, pattern = tonumber(args[1]), tonumber(args[2]), args[3]
  for i = 4, #args do
    table.insert(requests, wrk.format("POST", nil, nil, args[i]))
  end
end

function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end

function response(status, _, body)
  if status == right_status and body:find(pattern) then
    answers = answers + 1
  else
    wrong = wrong or status .. " " .. body
  end
  if wrong or answers == count then
    wrk.thread:stop()
    -- wrk's main thread sleeps for the whole of --duration unless it is interrupted.
    ffi.C.kill(ffi.C.getpid(), SIGINT)
  end
end

function done(summary, latency)
  local errors = summary.errors
  local lost = errors.connect + errors.read + errors.write + errors.timeout
  local failure = worker:get("wrong") or (lost > 0 and lost .. " socket errors or timeouts")
  if failure then
    io.stderr:write("wrong answer: ", failure, "\n")
    os.exit(1)
  end
  local p50, p99 = latency:percentile(50), latency:percentile(99)
  local line = '{"answers": %d, "seconds": %f, "p50": %f, "p99": %f}'
  print(line:format(worker:get("answers"), summary.duration / 1e6, p50 / 1e6, p99 / 1e6))
end
