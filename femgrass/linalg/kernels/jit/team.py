"""Threads that stay awake between kernels, as OpenMP's do.

A solve is hundreds of kernels of a few milliseconds. A thread that sleeps between them needs the GIL to start again,
and in a virtual machine it is often woken on the caller's own core. So helpers poll for work in machine code, and give
way to any other thread as they do.
"""

import ctypes
from array import array
from functools import cache, partial
from pathlib import Path
from typing import Any

from femgrass.linalg.kernels.jit import machine
from femgrass.linalg.kernels.jit.code import YIELD
from femgrass.linalg.threads import COMPILING, Team, in_background, team

# A job is the address of a kernel, and then its words. The state is that of `threads.Team`.
_DECLARATIONS = f"""
declare i32 @{YIELD}()
%State = type {{i64, i64, i64, ptr}}
"""
_FIELDS = """
  %owner = getelementptr %State, ptr %state, i32 0, i32 1
  %inside = getelementptr %State, ptr %state, i32 0, i32 2
  %posted = getelementptr %State, ptr %state, i32 0, i32 3
"""
_LEAD = f"""(ptr %state, ptr %job) {{ {_FIELDS}
  %kernel = load ptr, ptr %job
  %words = getelementptr i64, ptr %job, i64 1
  %taken = atomicrmw xchg ptr %owner, i64 1 seq_cst
  %free = icmp eq i64 %taken, 0
  br i1 %free, label %share, label %alone
alone:  ; The helpers are with another caller.
  call void %kernel(ptr %words, i64 1)
  ret void
share:
  store atomic ptr %job, ptr %posted seq_cst, align 8
  call void %kernel(ptr %words, i64 1)
  store atomic ptr null, ptr %posted seq_cst, align 8
  br label %check
check:  ; The job's memory must outlive every look at it.
  %count = load atomic i64, ptr %inside seq_cst, align 8
  %empty = icmp eq i64 %count, 0
  br i1 %empty, label %end, label %pause
pause:
  call i32 @{YIELD}()
  br label %check
end:
  store atomic i64 0, ptr %owner seq_cst, align 8
  ret void
}}"""
_HELP = f"""(ptr %state, ptr %unused) {{
start: {_FIELDS}
  br label %poll
poll:
  %idle = phi i64 [0, %start], [0, %leave], [%longer, %wait]
  call i32 @{YIELD}()
  %seen = load atomic ptr, ptr %posted seq_cst, align 8
  %none = icmp eq ptr %seen, null
  br i1 %none, label %wait, label %enter
enter:
  atomicrmw add ptr %inside, i64 1 seq_cst
  %job = load atomic ptr, ptr %posted seq_cst, align 8
  %gone = icmp eq ptr %job, null
  br i1 %gone, label %leave, label %work
work:
  %kernel = load ptr, ptr %job
  %words = getelementptr i64, ptr %job, i64 1
  call void %kernel(ptr %words, i64 0)
  br label %leave
leave:
  atomicrmw sub ptr %inside, i64 1 seq_cst
  br label %poll
wait:
  %longer = add i64 %idle, 1
  %patience = load atomic i64, ptr %state seq_cst, align 8
  %stay = icmp slt i64 %longer, %patience
  br i1 %stay, label %poll, label %end
end:
  ret void
}}"""


def run_on_team(job: "array[int]", threads: int) -> None:
    """Return when the job is done. That is one call, so not even Ctrl-C leaves a thread at work on freed memory."""
    own = team() if threads > 1 else Team()
    own.expect_work()
    own.helpers = [helper for helper in own.helpers if not helper.done()]
    for _ in range(threads - 1 - len(own.helpers)):
        own.helpers.append(in_background(partial(_compiled(_HELP), own.state, None)))
    _compiled(_LEAD)(own.state, job.buffer_info()[0])


@cache
def _compiled(text: str) -> Any:
    with COMPILING:
        address = machine.load(lambda name: f"{_DECLARATIONS}define void @{name}{text}", Path(__file__), text)
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(address)
