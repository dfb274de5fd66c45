/*
 * Reads pcap and pcapng files, down to the IP header. libpcap would do this too, but it links D-Bus
 * and systemd's library into every agent and every container image.
 */
#pragma once

#include <stdio.h>

#include "base/bytes.h"

#define CAPTURE_INTERFACES_MAX 256

struct captured_frame {
	nsec_t time;	    /* since 1970 */
	uint32_t interface; /* tells the interfaces of one capture apart */
	uint16_t vlan;	    /* the innermost; 0 if untagged */
	bool is_cut_short;  /* by the snap length */
	struct reader ip;   /* empty if the frame holds no IP */
};

/* Set `file`, and leave the rest zero. */
struct capture {
	FILE *file;
	const char *error; /* why capture_next() returned false; NULL at a clean end */
	bool started, is_pcapng, swapped;
	struct capture_interface {
		uint16_t link_type;
		uint64_t ticks_per_second;
	} interfaces[CAPTURE_INTERFACES_MAX];
	uint32_t interface_count;
	uint8_t *block;
	size_t block_capacity;
};

/* The frame is valid until the next call. */
bool capture_next(struct capture *capture, struct captured_frame *frame);
/* Leaves the file open. */
void capture_release(struct capture *capture);
