/* The virtual router that is fuzzed. The seeds are what the same router heard from real ones. */
#pragma once

#include "fuzz/script.h"
#include "support/vnet.h"

#define SUBJECT_VARIANTS 5
#define SUBJECT_HOST 10
#define PEER_HOST 20
#define GATEWAY_HOST 1
#define RP_NUMBER 1 /* of vnet_remote() */

struct subject {
	struct vnet *net;
	struct vnet_segment *segments[STEP_PORT_COUNT];
	struct vnet_port *ports[STEP_PORT_COUNT];
	struct vnet_router *router;
};

/* Sources in the upper half of vnet_remote()'s first 256 lie behind the proxy uplink. */
struct subject subject_create(unsigned variant);
/* A router with that variant's config, which has yet to be connected and started. */
struct vnet_router *subject_router(struct vnet *net, unsigned variant);
void subject_route(struct vnet_port *port, unsigned gateway);
const char *subject_config(unsigned variant);
