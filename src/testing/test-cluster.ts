import type { Socket } from 'node:net';
import { runtimeOf } from '../app/app.js';
import { appChecks, type AppOptions } from '../app/options.js';
import { demand, integer, shape, type Checks } from '../base/options.js';
import { deferred } from '../base/thenable.js';
import type { BrokerLink } from '../cluster/broker-link.js';
import { brokerChecks, type Broker } from '../cluster/broker.js';
import type { Bus } from '../cluster/bus.js';
import { embedded } from '../nodes/broker/embedded.js';
import { Hub } from '../nodes/broker/hub.js';
import { serveStores } from '../nodes/broker/stores.js';
import type { Spec } from '../process/spec.js';
import { socketPair } from './memory-socket.js';
import { startTest, type TestApp } from './test-app.js';

/** What `startCluster` takes. The options of `start` go to every node. */
export interface ClusterOptions extends Omit<AppOptions, 'broker' | 'nodeName'> {
  /** How many to start. Default 2. */
  nodes?: number;
  /** As a broker's: how soon a global child moves, and presence leaves, when a node is cut off. Default 2000. */
  lease?: number;
}

/** One node of a cluster under test. */
export interface TestNode extends TestApp {
  /** `node-1`, `node-2` and so on. */
  readonly name: string;
  /** Parts it from the broker until `heal`. Resolves once it has noticed. */
  cut(): Promise<void>;
  /** Resolves once it is connected again. */
  heal(): Promise<void>;
}

/** Several nodes in this program, on a broker in memory. */
export interface TestCluster {
  /** In the order in which they started. The first holds each global child to begin with. */
  readonly nodes: readonly [TestNode, ...TestNode[]];
  /** Starts one more, by default with the same tree. */
  add(spec?: Spec): Promise<TestNode>;
  /** Resolves once the nodes that are connected have heard all that each has said so far. */
  settle(): Promise<void>;
  stop(): Promise<void>;
}

const { broker, nodeName, ...sharedChecks } = appChecks;
const checkOptions = shape({
  ...sharedChecks,
  nodes: integer(1, 100),
  lease: brokerChecks.lease,
} satisfies Checks<ClusterOptions>);

const busOf = ({ app }: TestApp): Bus => runtimeOf(app).cluster?.bus as Bus;

async function startNode(
  hub: Hub,
  spec: Spec,
  name: string,
  { lease, ...options }: Omit<ClusterOptions, 'nodes'>,
): Promise<TestNode> {
  let [isCut, link]: [boolean, Socket | undefined] = [false, undefined];
  const dial = (): Socket => {
    if (isCut) throw new Error('the test has cut this node off');
    const [near, far] = socketPair() as [Socket, Socket];
    hub.accept(far);
    return (link = near);
  };
  const broker: Broker = { ...embedded(dial, { lease }), url: 'memory://test' };
  const node = await startTest(spec, { ...options, broker, nodeName: name });
  const bus = busOf(node);
  return {
    ...node,
    name,
    async cut() {
      isCut = true;
      const noticed = link && !link.destroyed && new Promise((resolve) => link?.once('close', resolve));
      link?.destroy();
      await noticed;
    },
    async heal() {
      isCut = false;
      if (bus.usable) return;
      const opened = (): void => (bus.onOpen.delete(opened), connected.resolve());
      const connected = deferred();
      bus.onOpen.add(opened);
      (runtimeOf(node.app).find('$broker') as BrokerLink | undefined)?.dialNow();
      await Promise.race([connected.promise, node.app.done]);
    },
  };
}

/** Starts a tree on several nodes, each as `startTest` would, with rooms, presence, journals and global children shared. */
export async function startCluster(spec: Spec, options: ClusterOptions = {}): Promise<TestCluster> {
  demand(checkOptions, options, 'startCluster');
  const { nodes: count = 2, lease = 2000, ...shared } = options;
  const hub: Hub = new Hub({ answer: serveStores((channel, data) => hub.publish(channel, data)) });
  const nodes: TestNode[] = [];
  let begun = 0;
  const cluster: TestCluster = {
    nodes: nodes as [TestNode, ...TestNode[]],
    async add(tree = spec) {
      const node = await startNode(hub, tree, `node-${++begun}`, { lease, ...shared });
      nodes.push(node);
      await cluster.settle();
      return node;
    },
    async settle() {
      // The broker has acted on what each has sent, and then each has had what came of that.
      const flush = (): Promise<unknown> => Promise.all(nodes.map((node) => busOf(node).settled()));
      await flush().then(flush);
    },
    async stop() {
      // So that no global child moves to a node that is about to stop.
      for (const node of nodes) busOf(node).bids = false;
      await Promise.all(nodes.map((node) => node.stop()));
      hub.close();
    },
  };
  try {
    while (nodes.length < count) await cluster.add();
  } catch (error) {
    await cluster.stop();
    throw error;
  }
  return cluster;
}
