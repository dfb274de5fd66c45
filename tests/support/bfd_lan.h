/* For the BFD and load-balancing tests: a LAN with real routers, and a peer that the test plays. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "proto/bfd/bfd.h"
#include "proto/election/election.h"
#include "support/vnet.h"
#include "wire/bfd.h"

#define LAN_ROUTERS_MAX 4
#define PEER_HOST 9
#define PEER_DISCRIMINATOR 0x1234

struct bfd_lan {
	enum family family;
	struct vnet *net;
	struct vnet_segment *segment;
	struct vnet_port *ports[LAN_ROUTERS_MAX + 1]; /* by host number, from 1 */
	struct vnet_port *peer;
	struct addr peer_address;
	struct hello hello; /* the peer's: priority 500, holdtime 105 */
	struct bfd_fields repeated;
	nsec_t pace;
	nsec_t last_sent; /* when the peer's latest BFD packet arrived */
	struct timer repeat;
};

int bfd_lan_ipv4(void **state);
int bfd_lan_ipv6(void **state);
int bfd_lan_free(void **state);

#define BFD_LAN_TEST(test)                                              \
	{#test " (ipv4)", test, bfd_lan_ipv4, bfd_lan_free, NULL},      \
	{                                                               \
		#test " (ipv6)", test, bfd_lan_ipv6, bfd_lan_free, NULL \
	}

/* Starts a router, or reloads one that runs. `settings` are its LAN's, in YAML's flow style. */
void lan_configure(struct bfd_lan *lan, unsigned host, const char *settings);
struct link *lan_link(const struct bfd_lan *lan, unsigned host);
struct addr lan_address(const struct bfd_lan *lan, unsigned host);
bool lan_gate_open(const struct bfd_lan *lan, unsigned host);
bool lan_knows(const struct bfd_lan *lan, unsigned host, unsigned neighbor);
/* Fails unless the gate stays closed all the while. */
void lan_run_closed(struct bfd_lan *lan, unsigned host, nsec_t duration);
/* Fails unless the gate opens at exactly that time. */
void lan_expect_opening(struct bfd_lan *lan, unsigned host, nsec_t when);
/* The router's session of this kind with `peer` (0 for its head). `kind` is NULL if it has none. */
struct bfd_view lan_session(const struct bfd_lan *lan, unsigned host, const char *kind,
			    unsigned peer);

struct vnet_match lan_match(const struct bfd_lan *lan, unsigned host, enum vnet_kind kind,
			    nsec_t since);
struct bfd_fields sent_fields(const struct vnet_sent *sent);
struct hello sent_hello(const struct vnet_sent *sent);
/* Fails unless there are many packets, with gaps that spread over this range and stay in it. */
void lan_expect_gaps(const struct bfd_lan *lan, struct vnet_match match, nsec_t shortest,
		     nsec_t longest);

/* Each of these gives the routers a millisecond to react. */
void peer_hello(struct bfd_lan *lan);
/* To ALL-PIM-ROUTERS if the Multipoint bit is set, else to router 1. */
void peer_send(struct bfd_lan *lan, struct bfd_fields fields);
void peer_send_raw(struct bfd_lan *lan, const struct addr *destination,
		   const struct bfd_control *control, uint8_t ttl);
/* Sends now, and again every `pace` until peer_fall_silent(). */
void peer_repeat(struct bfd_lan *lan, struct bfd_fields fields, nsec_t pace);
void peer_fall_silent(struct bfd_lan *lan);
