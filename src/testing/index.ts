export { drive, type DriveOptions, type Driver } from './drive.js';
export type { PeerOptions, TestPeer } from './peer.js';
export { startCluster, type ClusterOptions, type TestCluster, type TestNode } from './test-cluster.js';
export { startTest, type TestApp } from './test-app.js';
