/* Asks the kernel what an interface's driver can do. */
#include <bpf/libbpf.h>
#include <linux/ethtool.h>
#include <linux/genetlink.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "datapath/attach/hook_choice.h"
#include "linux/netlink.h"

/* From linux/netdev.h, which came with Linux 6.3. */
#define NETDEV_CMD_DEV_GET 1
#define NETDEV_A_DEV_IFINDEX 1
#define NETDEV_A_DEV_XDP_FEATURES 3
#define NETDEV_XDP_ACT_NDO_XMIT (1 << 2)

enum driver_trait {
	/*
	 * In Linux 6.1 it redirects, and also takes redirected frames once a program is attached.
	 * Most say that they take them only then, so the kernel cannot be asked beforehand.
	 */
	DRIVER_REDIRECTS = 1,
	/* The CPU's number picks the queue for those: i40e_xdp_xmit(), mlx5e_xdp_xmit(). */
	DRIVER_QUEUE_PER_CPU = 2,
	DRIVER_VIRTUAL_FUNCTION = 4,
};

static const struct {
	const char *name;
	unsigned traits;
} drivers[] = {
	{"bnxt_en", DRIVER_REDIRECTS},
	{"i40e", DRIVER_REDIRECTS | DRIVER_QUEUE_PER_CPU},
	{"iavf", DRIVER_VIRTUAL_FUNCTION},
	{"ice", DRIVER_REDIRECTS},
	{"igb", DRIVER_REDIRECTS},
	{"igbvf", DRIVER_VIRTUAL_FUNCTION},
	{"igc", DRIVER_REDIRECTS},
	{"ixgbe", DRIVER_REDIRECTS},
	{"ixgbevf", DRIVER_VIRTUAL_FUNCTION},
	{"mlx5_core", DRIVER_REDIRECTS | DRIVER_QUEUE_PER_CPU},
	{"sfc", DRIVER_REDIRECTS},
	{"virtio_net", DRIVER_REDIRECTS},
};

struct wanted_attribute {
	uint16_t type;
	uint64_t value;
};

static void read_attribute(const struct nlmsghdr *message, void *context)
{
	struct wanted_attribute *wanted = context;
	const struct nlattr *table[NETDEV_A_DEV_XDP_FEATURES + 1] = {0};

	if (!netlink_parse(message, sizeof(struct genlmsghdr), table, ARRAY_SIZE(table)))
		return;

	const struct nlattr *found = table[wanted->type];
	size_t size = found ? mnl_attr_get_payload_len(found) : 0;

	if (size == sizeof(uint16_t))
		wanted->value = mnl_attr_get_u16(found);
	else if (size == sizeof(uint64_t))
		wanted->value = mnl_attr_get_u64(found);
}

/* Sends a generic netlink command with one attribute. Returns one of the answer's, or 0. */
static uint64_t ask(struct mnl_socket *socket, uint16_t family, uint8_t command, uint16_t type,
		    const void *value, size_t size, uint16_t answer_type)
{
	struct netlink_request request;
	struct nlmsghdr *message = netlink_begin(&request, family, 0, sizeof(struct genlmsghdr));
	struct wanted_attribute wanted = {.type = answer_type};

	*(struct genlmsghdr *)mnl_nlmsg_get_payload(message) = (struct genlmsghdr){command, 1, 0};
	mnl_attr_put(message, type, size, value);
	netlink_ask(socket, message, read_attribute, &wanted);
	return wanted.value;
}

/* 0 before Linux 6.3. Asked only once, because for a missing family the kernel runs modprobe. */
static uint16_t netdev_family(struct mnl_socket *socket)
{
	static int family = -1;

	if (family < 0)
		family = (int)ask(socket, GENL_ID_CTRL, CTRL_CMD_GETFAMILY, CTRL_ATTR_FAMILY_NAME,
				  "netdev", sizeof("netdev"), CTRL_ATTR_FAMILY_ID);
	return family;
}

/* A veth takes them only while its peer has GRO or an XDP program, and drops them otherwise. */
static bool takes_xdp_frames(struct mnl_socket *socket, uint32_t ifindex)
{
	uint16_t family = netdev_family(socket);

	return family && ask(socket, family, NETDEV_CMD_DEV_GET, NETDEV_A_DEV_IFINDEX, &ifindex,
			     sizeof(ifindex), NETDEV_A_DEV_XDP_FEATURES) &
				 NETDEV_XDP_ACT_NDO_XMIT;
}

static bool ethtool(struct mnl_socket *socket, const struct interface *interface, void *command)
{
	struct ifreq request = {.ifr_data = command};

	memcpy(request.ifr_name, interface->name, sizeof(request.ifr_name));
	return !ioctl(mnl_socket_get_fd(socket), SIOCETHTOOL, &request);
}

static unsigned traits_of(struct mnl_socket *socket, const struct interface *interface)
{
	struct ethtool_drvinfo information = {.cmd = ETHTOOL_GDRVINFO};

	if (!ethtool(socket, interface, &information))
		return 0;
	for (size_t i = 0; i < ARRAY_SIZE(drivers); i++) {
		if (!strcmp(information.driver, drivers[i].name))
			return drivers[i].traits;
	}
	return 0;
}

/* The file lists ranges, as in "0-3,8-11". */
static unsigned long highest_cpu(void)
{
	FILE *file = fopen("/sys/devices/system/cpu/online", "re");
	unsigned long highest = libbpf_num_possible_cpus() - 1;
	char text[4096];

	if (!file)
		return highest;
	if (fgets(text, sizeof(text), file))
		for (char *rest = text, *number; (number = strsep(&rest, ",-"));)
			highest = strtoul(number, NULL, 10);
	fclose(file);
	return highest;
}

static bool has_queue_for_each_cpu(struct mnl_socket *socket, const struct interface *interface)
{
	struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};

	return ethtool(socket, interface, &channels) && channels.combined_count > highest_cpu();
}

/* A guest that is given the function sees no `physfn`, but some have a driver of their own. */
bool driver_is_virtual_function(const struct interface *interface)
{
	struct mnl_socket *socket = mnl_socket_open2(NETLINK_GENERIC, SOCK_CLOEXEC);
	bool by_driver = socket && traits_of(socket, interface) & DRIVER_VIRTUAL_FUNCTION;
	char path[64];

	netlink_close(socket);
	snprintf(path, sizeof(path), "/sys/class/net/%s/device/physfn", interface->name);
	return by_driver || !access(path, F_OK);
}

static void note_guest(const struct nlmsghdr *message, void *context)
{
	const struct nlattr *table[NDA_LLADDR + 1] = {0};
	const struct ndmsg *entry =
		netlink_parse(message, sizeof(*entry), table, ARRAY_SIZE(table));
	const uint8_t *mac = table[NDA_LLADDR] ? mnl_attr_get_payload(table[NDA_LLADDR]) : NULL;

	if (mac && entry->ndm_flags & NTF_SELF && entry->ndm_state & NUD_PERMANENT && !(mac[0] & 1))
		*(bool *)context = true;
}

bool driver_has_guests(const struct interface *interface)
{
	/* A bridge would list every host, and its guests are ports, which it serves itself. */
	if (!strcmp(interface->kind, "bridge"))
		return false;

	struct mnl_socket *socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
	struct netlink_request request;
	struct nlmsghdr *message =
		netlink_begin(&request, RTM_GETNEIGH, NLM_F_DUMP, sizeof(struct ifinfomsg));
	bool found = false;

	if (!socket)
		return true;
	*(struct ifinfomsg *)mnl_nlmsg_get_payload(message) =
		(struct ifinfomsg){.ifi_family = AF_BRIDGE, .ifi_index = (int)interface->ifindex};
	netlink_ask(socket, message, note_guest, &found);
	mnl_socket_close(socket);
	return found;
}

struct driver_facts driver_examine(const struct interface *interface)
{
	struct mnl_socket *socket = mnl_socket_open2(NETLINK_GENERIC, SOCK_CLOEXEC);
	struct ethtool_value flags = {.cmd = ETHTOOL_GFLAGS};
	struct driver_facts facts = {.strips_tags = true,
				     .has_guests = driver_has_guests(interface)};

	if (!socket)
		return facts;
	if (ethtool(socket, interface, &flags))
		facts.strips_tags = flags.data & ETH_FLAG_RXVLAN;

	unsigned traits = traits_of(socket, interface);

	facts.lacks_queues =
		traits & DRIVER_QUEUE_PER_CPU && !has_queue_for_each_cpu(socket, interface);
	facts.redirects = strcmp(interface->kind, "veth") != 0
				  ? traits & DRIVER_REDIRECTS
				  : takes_xdp_frames(socket, interface->ifindex);
	mnl_socket_close(socket);
	return facts;
}
