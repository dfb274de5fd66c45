/* Protocol numbers and fixed wire formats. */
#pragma once

#include "types.h"

#define ETHERNET_HEADER_SIZE 14
#define ETHERTYPE_IPV4_NUMBER 0x0800
#define ETHERTYPE_IPV6_NUMBER 0x86dd
#define IPV4_HEADER_SIZE 20
#define IPV6_HEADER_SIZE 40
#define UDP_HEADER_SIZE 8
#define UDP_CHECKSUM_OFFSET 6
#define IPV4_HEADER_MAX 60
#define IPV4_DONT_FRAGMENT 0x4000
#define IPV4_MORE_FRAGMENTS 0x2000
#define IPV4_OFFSET_BITS 0x1fff
#define IPV4_FRAGMENT_BITS (IPV4_MORE_FRAGMENTS | IPV4_OFFSET_BITS)
#define IPV4_OPTION_END 0
#define IPV4_OPTION_PAD 1
#define IPV6_FRAGMENT_HEADER 44

/* The largest IP packet that passes between the kernel programs and the agent: a jumbo frame. */
#define PACKET_MAX 9216

enum ip_protocol {
	PROTOCOL_HOP_BY_HOP = 0,
	PROTOCOL_IGMP = 2,
	PROTOCOL_UDP = 17,
	PROTOCOL_ICMPV6 = 58,
	PROTOCOL_PIM = 103,
};

/* RFC 7761, 4.9 */
#define PIM_VERSION 2
#define PIM_HEADER_SIZE 4

enum pim_type {
	PIM_HELLO = 0,
	PIM_REGISTER = 1,
	PIM_REGISTER_STOP = 2,
	PIM_JOIN_PRUNE = 3,
	PIM_BOOTSTRAP = 4,
	PIM_ASSERT = 5,
};

/* IANA address family numbers, as in Encoded-Unicast addresses. */
#define PIM_FAMILY_IPV4 1
#define PIM_FAMILY_IPV6 2

enum hello_option {
	HELLO_HOLDTIME = 1,
	HELLO_LAN_PRUNE_DELAY = 2,
	HELLO_DR_PRIORITY = 19,
	HELLO_GENERATION_ID = 20,
	HELLO_ADDRESS_LIST = 24,
	HELLO_INTERFACE_ID = 31,
	HELLO_DRLB_CAP = 34,
	HELLO_DRLB_LIST = 35,
	HELLO_DR_ADDRESS = 37,
	HELLO_BDR_ADDRESS = 38,
	HELLO_BFD_DISCRIMINATOR = 39,
	HELLO_TENURE = 65113, /* ours, from the range for private use */
	HELLO_FEED = 65200,   /* likewise */
};

/* Its value is this mark, since others may use the number, a byte for "I am DR", and a caveat. */
#define HELLO_TENURE_MARK 0x706c

/*
 * The value of HELLO_FEED: the mark 0x504c; 16 bits of flags (1: the feed is lost; 2: no route to
 * the RP of a source on this LAN; 4: this is the sender's uplink; 8: its agent has just started);
 * 32 bits for how many flows the sender lacks; and the source and group of up to four of them.
 */

#define HELLO_OPTION_HEADER_SIZE 4
#define HOLDTIME_DEFAULT 105
#define HOLDTIME_FOREVER 0xffff
/* RFC 7761, 4.11 */
#define PROPAGATION_DELAY_DEFAULT (500 * MSEC)
#define OVERRIDE_INTERVAL_DEFAULT (2500 * MSEC)

/* RFC 5880, 4.1 and RFC 5881, 4 and 5 */
#define BFD_PORT 3784
#define BFD_TTL 255
#define BFD_VERSION 1

enum bfd_state {
	BFD_ADMIN_DOWN,
	BFD_DOWN,
	BFD_INIT,
	BFD_UP,
};

enum bfd_flag {
	BFD_MULTIPOINT = 0x01,
	BFD_DEMAND = 0x02,
	BFD_AUTHENTICATED = 0x04,
	BFD_FINAL = 0x10,
	BFD_POLL = 0x20,
};

struct bfd_control {
	__u8 version_diagnostic; /* 3 and 5 bits */
	__u8 state_flags;	 /* 2 and 6 bits */
	__u8 multiplier;
	__u8 length;
	__be32 my_discriminator;
	__be32 your_discriminator;
	__be32 desired_tx_us;
	__be32 required_rx_us;
	__be32 required_echo_rx_us;
};

SHARED enum bfd_state bfd_control_state(const struct bfd_control *control)
{
	return (enum bfd_state)(control->state_flags >> 6);
}
