/* A stream: numbered UDP packets, dealt round-robin to consecutive groups, one group a flow. */
#pragma once

#include <sys/socket.h>

#include "tools/tool.h"

/* The header that goes before the stamp. */
enum framing {
	FRAMING_NONE,
	FRAMING_RTP,
	FRAMING_MOLDUDP64,
};

struct stream {
	int interface;
	struct addr group;  /* of flow 0 */
	struct addr source; /* none: any */
	uint32_t flows;
	uint16_t port;
	enum framing framing;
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
	struct stream twin; /* gets a copy of each packet, if it has an interface */
	int64_t skew;	    /* how many packets the twin is behind; negative: ahead */
	unsigned loss;	    /* the percentage of each one's copies that is not sent */
	bool on_two_cpus;   /* the copies leave at the same moment */
};

size_t framing_size(enum framing framing);
struct addr stream_group(const struct stream *stream, uint32_t flow);
/* The flow that uses `group`, or -1. */
long stream_flow(const struct stream *stream, const struct addr *group);
struct sockaddr_storage socket_address(enum family family, const struct addr *address,
				       uint16_t port);

void send_stream(const struct stream *stream, const struct sender *sender);
/* On the stream and its twin. At the end it prints how many packets neither has had. */
void send_twins(const struct stream *stream, const struct sender *sender);
/* From the stream's source and interface, and from `port` unless that is 0. */
int open_sender(const struct stream *stream, int ttl, uint16_t port);
/* False if the error is one that tests cause, by taking links down or filling queues. */
bool send_packet(int fd, const struct addr *group, uint16_t port, const void *bytes, size_t size);
/* A tap reads the interface itself and joins nothing. Returns on SIGTERM or SIGINT. */
void receive_stream(const struct stream *stream, bool tap, const char *control_path);
/* Prints a running receiver's report. After a mark, it counts from zero. */
void request_report(const char *control_path, bool mark);
