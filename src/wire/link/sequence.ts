import { Queue } from '../../base/queue.js';

interface Job {
  readonly size: number;
  readonly run: () => Promise<unknown> | void;
}

/** Keeps messages in order behind one that takes time to send: one being compressed, or a stream. */
export class Sequence {
  /** The bytes of the messages that have not reached the outbox. */
  waiting = 0;
  private readonly jobs = new Queue<Job>();
  private running = false;

  constructor(
    private readonly idle: () => void,
    private readonly failed: (error: unknown) => void,
  ) {}

  add(size: number, run: Job['run']): void {
    this.waiting += size;
    this.jobs.push({ size, run });
    if (!this.running) void this.work();
  }

  private async work(): Promise<void> {
    this.running = true;
    for (let job; (job = this.jobs.shift()); this.waiting -= job.size) {
      try {
        const result = job.run();
        if (result) await result;
      } catch (error) {
        this.failed(error);
      }
    }
    this.running = false;
    this.idle();
  }
}
