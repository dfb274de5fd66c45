/* A stream: numbered UDP packets, dealt round-robin to consecutive groups, one group a flow. */
#pragma once

#include <sys/socket.h>

#include "tools/tool.h"

struct stream {
	int interface;
	struct addr group;  /* of flow 0 */
	struct addr source; /* none: any */
	uint32_t flows;
	uint16_t port;
};

/* The start of each payload. With it alone, an IPv4 packet fills the shortest Ethernet frame. */
struct __attribute__((packed)) stamp {
	uint64_t sequence; /* from 1, over all flows */
	uint64_t sent;	   /* wall_clock() */
	uint16_t run;	   /* tells a sender from the one before it */
};

struct sender {
	uint64_t rate;
	uint64_t count; /* 0: endless */
	size_t size;
	int ttl;
};

struct addr stream_group(const struct stream *stream, uint32_t flow);
/* The flow that uses `group`, or -1. */
long stream_flow(const struct stream *stream, const struct addr *group);
struct sockaddr_storage socket_address(enum family family, const struct addr *address,
				       uint16_t port);

void send_stream(const struct stream *stream, const struct sender *sender);
/* A tap reads the interface itself and joins nothing. Returns on SIGTERM or SIGINT. */
void receive_stream(const struct stream *stream, bool tap, const char *control_path);
/* Prints a running receiver's report. After a mark, it counts from zero. */
void request_report(const char *control_path, bool mark);
