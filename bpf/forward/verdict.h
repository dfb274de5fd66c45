/*
 * Forwarding uses up the stack, so it returns before the rest of a packet's job begins. It leaves
 * the job in per-CPU memory, and one of these in the place of the kernel's verdict.
 */
#pragma once

enum interim_verdict {
	VERDICT_REPLAY = 100, /* past those of TC and XDP; the job goes on in tc_replay() */
	VERDICT_MERGE,	      /* in tc_merge() */
	VERDICT_MONITOR, /* in tc_monitor() or xdp_monitor(), which return the verdict proper */
	VERDICT_GO_ON,	 /* in the caller */
};
