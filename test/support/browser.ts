import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { type Browser, chromium } from 'playwright-core';
import { afterAll, expect, type TestContext } from 'vitest';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome'];
const NOT_FOUND = 'No Chromium found. Put one on PATH, or name it in CHROME_BIN.';

function findChromium() {
  const onPath = (process.env.PATH ?? '').split(delimiter).flatMap((dir) => NAMES.map((name) => join(dir, name)));
  return process.env.CHROME_BIN || onPath.find(existsSync);
}

/**
 * One Chromium for a whole test file, started on first use. Call it at the top, and give the test's context to the
 * function that it returns. Without a Chromium that test is skipped, or fails under CI.
 */
export function useBrowser() {
  let starting: Promise<Browser> | undefined;
  afterAll(async () => (await starting)?.close());

  /**
   * GraphiQL in a fresh profile, with `key` entered if there is one.
   * The test fails if the page logs an error, or asks for anything outside `url`'s origin.
   */
  return async function open({ skip, onTestFinished }: TestContext, url: string, { key = undefined } = {}) {
    const executablePath = findChromium();
    if (!executablePath && process.env.CI) throw new Error(NOT_FOUND);
    skip(!executablePath, NOT_FOUND);
    starting ??= chromium.launch({ executablePath });
    const profile = await (await starting).newContext({ viewport: { width: 1280, height: 900 } });
    const problems = [];
    await profile.route(
      ({ origin }) => origin !== new URL(url).origin,
      (route) => {
        problems.push(`Asked for ${route.request().url()}`);
        return route.abort();
      },
    );
    profile.on('weberror', (error) => problems.push(String(error.error())));
    profile.on('console', (message) => {
      // Chromium itself logs each refusal, and the page asks for the schema before it has a key.
      if (message.type() === 'error' && !message.text().includes('status of 401')) problems.push(message.text());
    });
    onTestFinished(async () => {
      await profile.close();
      expect(problems).toEqual([]);
    });
    const page = await profile.newPage();
    await page.goto(url);
    const graphiql = graphiqlOn(page);
    await graphiql.ready();
    if (key) await graphiql.setHeaders({ authorization: `Bearer ${key}` });
    return { page, ...graphiql };
  };
}

function graphiqlOn(page) {
  // The editors draw only the lines in view, in any order, and with no-break spaces.
  const textOf = (selector) =>
    page.locator(`${selector} .view-line`).evaluateAll((lines) =>
      lines
        .sort((a, b) => a.offsetTop - b.offsetTop)
        .map((line) => line.textContent.replaceAll('\u00a0', ' '))
        .join('\n'),
    );
  const replace = async (editor, text) => {
    await editor.click();
    await page.keyboard.press('ControlOrMeta+A');
    // Pasted, since typing would close each bracket a second time.
    await page.evaluate((pasted) => {
      const clipboardData = new DataTransfer();
      clipboardData.setData('text/plain', pasted);
      document.activeElement.dispatchEvent(new ClipboardEvent('paste', { clipboardData, bubbles: true }));
    }, text);
  };
  return {
    ready: () => page.locator('.result-window .view-lines').waitFor({ state: 'attached' }),
    /** What the editors show now. Use them with `expect.poll`. */
    query: () => textOf('.graphiql-query-editor'),
    response: () => textOf('.result-window'),
    docs: async () => {
      const closed = page.getByRole('button', { name: 'Show Documentation Explorer' });
      if (await closed.isVisible()) await closed.click();
      return page.locator('.graphiql-doc-explorer').innerText();
    },
    setQuery: (text) => replace(page.locator('.graphiql-query-editor .view-lines'), text),
    setHeaders: (headers) =>
      replace(page.locator('.graphiql-editor-tool .view-lines:visible'), JSON.stringify(headers)),
    run: () => page.locator('.graphiql-execute-button').click(),
  };
}
