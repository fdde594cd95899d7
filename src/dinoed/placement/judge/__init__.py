"""The judge: is the promise true, is a rival or a swap better, and what could the truths not show?"""
