/* Receivers on a virtual segment, and single IGMP and MLD messages from any station. */
#pragma once

#include "support/vnet.h"
#include "wire/gmp.h"

/* A host that reports its groups, and answers each query after half of its response time. */
struct vhost {
	struct vnet_port *port;
	enum gmp_version version; /* settable; GMP_V3 at first */
	struct flow_name *joined;
	size_t count;
	struct timer answers[FAMILY_COUNT];
};

/* Destroy it before the network. */
struct vhost *vhost_create(struct vnet_segment *segment, unsigned host);
void vhost_destroy(struct vhost *host);
/* `source` is NULL for any source. */
void vhost_join(struct vhost *host, const struct addr *source, const struct addr *group);
void vhost_leave(struct vhost *host, const struct addr *source, const struct addr *group);

/* One record, in an IGMPv3 or MLDv2 report. */
void vnet_send_record(struct vnet_port *from, enum gmp_record_type type, const struct addr *group,
		      const struct addr *sources, size_t count);
void vnet_send_old_report(struct vnet_port *from, enum gmp_version version,
			  const struct addr *group, bool is_leave);
void vnet_send_query(struct vnet_port *from, enum family family, enum gmp_version version,
		     const struct gmp_query *query);
/* Finishes what one of the writers of membership/message.h began, and sends it. */
void vnet_send_message(struct vnet_port *from, struct writer *writer, struct addr destination);
